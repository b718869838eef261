"""Has kube-scheduler bind pods where a policy says."""
