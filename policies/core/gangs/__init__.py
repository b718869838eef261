"""Gangs: pod groups of which a minimum must start together, or none."""
