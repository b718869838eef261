"""A small cluster inside the process, so that the demo and most tests need no control plane."""
