"""`snugfit gatekeeper`: lifts our scheduling gate while the extender beside it is down."""
