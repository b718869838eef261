"""With `--scale-up-after`, this shows an autoscaler the gated pods that ask for a node."""
