"""Read jobs and nodes from files as people save them. `load.load_workload` is the way in.

`table/` splits any file into cells, `columns/` decides what they mean, and `formats/` knows the
logs of particular programs. `join` then fits the jobs to the nodes.
"""
