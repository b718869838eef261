"""Read any table of text, however it was saved, without knowing what its columns mean."""
