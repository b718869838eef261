"""Decides which of a table's columns is which of ours, and reads their cells."""
