"""These modules cut Kubernetes' objects down to what scheduling and recording need."""
