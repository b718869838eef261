"""This package talks to Kubernetes, and reads its objects and their marks."""
