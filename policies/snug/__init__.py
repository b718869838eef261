"""Snug: what a waiting job is worth, what free room is worth, and the policy that weighs them."""

from policies.snug.policy import Snug

__all__ = ["Snug"]
