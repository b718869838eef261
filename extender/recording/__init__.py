"""`snugfit record` saves a cluster's pods and nodes as the files that the simulator reads."""
