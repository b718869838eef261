"""`snugfit demo`, the one place where the extender and the simulator meet."""
