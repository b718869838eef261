"""One self-contained page that compares runs. `page.write_report` is the way in."""
