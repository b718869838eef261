"""Decide which of a table's columns is which of ours, and read their cells."""
