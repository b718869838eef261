"""Many runs of one workload, over loads, node counts, policies and seeds, on Dask."""
