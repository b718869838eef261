"""Read the logs and traces that have a form of their own, and write placements."""
