"""The rules that `Decider` adds to every policy, so that no hold can go on for ever."""
