"""`snugfit record`: a cluster's pods and nodes, as the files that the simulator reads."""
