"""`make bench-waits` compares the waits of `snug` with those of `most-allocated` and `bf-js`."""
