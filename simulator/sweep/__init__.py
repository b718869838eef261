"""A sweep simulates one workload over many loads, node counts, policies and seeds, on Dask."""
