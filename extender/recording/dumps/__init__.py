"""A dump is saved output of kubectl. `reader.py` turns files of it into a timeline."""
