"""`snugfit explain`: why one pod waits."""
