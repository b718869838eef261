"""Kubernetes as we read it: the client, the watch, and pods and nodes cut down to size."""
