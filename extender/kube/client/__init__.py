"""The client reaches the API server as kubectl would, and lists and watches its objects."""
