"""Reads files as people save them, and writes results without losing any."""
