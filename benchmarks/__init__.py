"""The docs quote these measurements. Each is a ratio to a baseline, never a timed test."""
