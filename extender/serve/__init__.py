"""This process surrounds the scheduling: HTTP, wake-up patches, and kube-scheduler's configuration."""
