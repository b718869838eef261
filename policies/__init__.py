"""Which waiting job gets which hole. Each file or folder here is a policy, but for `core`."""
