"""Public cluster traces, read as they are published."""
