"""`make bench-waits`: the waits of `snug` beside those of `most-allocated` and `bf-js`."""
