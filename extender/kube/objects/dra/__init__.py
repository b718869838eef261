"""Dynamic Resource Allocation (DRA) supplies devices that a node's allocatable does not list.

This package counts whole devices as one more resource, so nothing else need know where they come
from. `inventory.py` adds them to nodes, and `needs.py` adds them to pods. The other files
read the objects of the API.
"""
