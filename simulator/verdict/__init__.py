"""A verdict turns a comparison into what an operator should do. `judge.judge` is the way in."""
