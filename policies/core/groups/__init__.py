"""Pod groups, and gangs: the groups of which a minimum must start together, or none."""
