"""This package decides which pod gets which node, and answers kube-scheduler to match.

Watches (`cache/`), offers (`filter.py`) and `timers.py` only record facts. `cycle.py` acts on them,
and `answer.py` says what a pod is told. docs/decision.md follows a pod through these files.
"""
