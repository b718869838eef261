"""`snugfit demo` is the one place where the extender and the simulator meet."""
