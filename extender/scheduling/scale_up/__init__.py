"""These are the signals that show an autoscaler a gated pod, and their pace."""
