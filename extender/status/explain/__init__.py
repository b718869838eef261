"""`snugfit explain` says why one pod waits."""
