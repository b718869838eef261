"""These turn the public logs that have an open licence into the jobs files of the benchmark."""
