"""The fake cluster runs inside the process, so the demo and most tests need no control plane."""
