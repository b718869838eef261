"""Pod groups, and gangs: the groups of which a minimum must start together, or none.

To read how a gang gets its nodes, begin with `packing.py`. Its *ties* and *domains* are in
`../ties.py`. Members of one *breed* have the same ties, and those of one *role* the same request
and nodes too.
"""
