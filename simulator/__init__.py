"""The simulator replays a workload through the policies, offline."""
