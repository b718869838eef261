"""What the extender knows and decides. It has no HTTP and no threads of its own."""
