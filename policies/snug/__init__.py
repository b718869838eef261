"""Snug weighs what a waiting job is worth against what the free room is worth.

policy.py       takes the decisions. Start there.
constants.py    is the one table of snug's numbers.
worth.py        says what a waiting job is worth.
crowding.py     says how much less, if its namespace holds much of the pool.
gathering.py    holds a run's first jobs for a moment, until the longest is seen.
price.py        says what a node's room is worth, and whether some jobs pay for it.
outlook.py      says how soon a job would fit a node.
shortlist.py    picks the few shapes that are priced.
candidates.py   picks the few nodes that are priced.
kept.py         remembers what was turned down, and when to think again.
turns.py        bounds every wait.
gangs/          keeps room across nodes for a gang.
"""

from policies.snug.policy import Snug

__all__ = ["Snug"]
