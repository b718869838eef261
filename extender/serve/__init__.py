"""The process around the scheduling: HTTP, wake-up patches, and kube-scheduler's configuration."""
