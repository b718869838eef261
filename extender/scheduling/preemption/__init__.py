"""These files say whether kube-scheduler may evict for one pod, and whom we evict for a gang."""
