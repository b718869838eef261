"""A policy says which waiting job gets which node. All here are policies, but for `core`."""
