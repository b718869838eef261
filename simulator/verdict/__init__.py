"""From a comparison of policies to what an operator should do. `judge.judge` is the way in."""
