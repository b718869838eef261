"""Replays a workload through the policies, offline."""
