"""Which waiting job gets which hole. Each module here is a policy; `core` is what they share."""
