"""Pod groups, and gangs: the groups of which a minimum must start together, or none.

To read how a gang gets its nodes, begin with `packing.py`.
"""
