"""The parts of `snug`: what a waiting job is worth, and what a node's free room is worth."""
