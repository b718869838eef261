"""The report is one self-contained page that compares policies. `page.write_report` writes it."""
