"""The cache holds the facts: nodes, bound pods, waiting pods and gangs. It decides nothing."""
