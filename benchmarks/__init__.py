"""Measurements that the docs quote. Each is a ratio within one run, never a timed test."""
