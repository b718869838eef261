"""This packs a few roles exactly, however many members they have.

Members of a role are alike, so only their number on each node matters. A table goes through the
nodes in turn. For each count of the other roles, it has the most members of the largest role that
fit beside them on the nodes so far. With 2 chiefs, 8 servers and 200 workers it has 3 * 9 cells.

It heeds the ties that keep members off one node, and no others between members.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import Amounts, minus
from policies.core.groups.draft import Draft, PackingResult
from policies.core.groups.gang import FEW_ROLES, Plan, Role
from policies.core.model import Job, Node

CELLS = 100_000  # The table has at most so many cells,
WORK = 300_000_000  # and at most so many are updated in all.
CELLS_AN_UPDATE = 10_000  # To begin an update costs as much as so many cells.
_NEVER = -(1 << 30)  # No plan has this cell's counts.

Mix = tuple[int, ...]  # One node takes so many members of each role.
Rivals = frozenset[tuple[int, int]]  # Each pair of roles may not share the node.
Table = NDArray[np.int32]


class _Layer(NamedTuple):
    """A layer is one node that added to the table, and the table as it was before."""

    node: Node
    mixes: list[Mix]
    before: Table


def tabulate(
    roles: Sequence[Role], draft: Draft, nodes: Iterable[Node], minimum: int, heads: Container[Job]
) -> PackingResult:
    """Plan a minimum that has the heads, in what the draft leaves of the first nodes."""
    roles = sorted(roles, key=lambda role: len(role.jobs))
    most = [min(minimum, len(role.jobs)) for role in roles]
    shape = [count + 1 for count in most[:-1]]
    if not 1 < len(roles) <= FEW_ROLES or prod(shape) > CELLS:
        return PackingResult()
    goal = _goal([sum(job in heads for job in role.jobs) for role in roles], most, minimum)
    table = np.full(shape, _NEVER, np.int32)
    table.flat[0] = 0
    updates = WORK // (table.size + CELLS_AN_UPDATE)

    @cache
    def mixes_in(room: Amounts, limits: Mix, rivals: Rivals) -> list[Mix]:
        return list(islice(_mixes(roles, room, limits, rivals), updates + 1))

    layers: list[_Layer] = []
    useless: set[tuple[Mix, ...]] = set()  # A node that adds nothing now never will, nor its like.
    for node in nodes:
        mixes = mixes_in(draft.left[node], *_limits(roles, most, draft, node))
        if tuple(mixes) in useless:
            continue
        if (updates := updates - len(mixes)) < 0:
            return PackingResult()
        before, table = table, _with_node(table, mixes, most[-1])
        if np.array_equal(before, table):
            useless.add(tuple(mixes))
            continue
        layers.append(_Layer(node, mixes, before))
        if len(reached := np.argwhere(table >= goal)):
            counts = tuple(map(int, reached[0]))
            return PackingResult(_trace_back(roles, layers, (*counts, int(goal[counts]))))
    return PackingResult(is_impossible=True)


def _goal(fewest: Sequence[int], most: Sequence[int], minimum: int) -> Table:
    """Return for each cell how many of the largest role make up the minimum, if any number does."""
    counts = np.indices([count + 1 for count in most[:-1]])
    rest = minimum - counts.sum(axis=0)
    will_do = (fewest[-1] <= rest) & (rest <= most[-1])
    for count, at_least in zip(counts, fewest, strict=False):
        will_do &= count >= at_least
    return np.where(will_do, rest, -_NEVER).astype(np.int32)


def _limits(
    roles: Sequence[Role], most: Sequence[int], draft: Draft, node: Node
) -> tuple[Mix, Rivals]:
    """Return how many of each role the node may take, and which may not share it."""
    tied = [(at, role.ties) for at, role in enumerate(roles) if role.ties]
    rivals = frozenset(
        (one, other)
        for one, ties in tied
        for key in ties.away
        if ties.value_of(node.name, key) is not None
        for other, theirs in tied
        if (theirs.breed, key) in ties.bars
    )
    limits = (
        (1 if (at, at) in rivals else most[at]) if draft.has_place(role, node) else 0
        for at, role in enumerate(roles)
    )
    return tuple(limits), rivals


def _mixes(
    roles: Sequence[Role], room: Amounts, limits: Mix, rivals: Rivals, begun: Mix = ()
) -> Iterator[Mix]:
    """Yield each count of the other roles that fits, with the most of the last beside them."""
    at = len(begun)
    is_barred = any(count and (other, at) in rivals for other, count in enumerate(begun))
    most = 0 if is_barred else min(limits[at], roles[at].places_in(room))
    if at == len(roles) - 1:
        yield *begun, most
        return
    for count in range(most + 1):
        yield from _mixes(roles, room, limits, rivals, (*begun, count))
        room = minus(room, roles[at].request)


def _with_node(table: Table, mixes: Iterable[Mix], enough: int) -> Table:
    after = table.copy()
    for *counts, last in mixes:
        source = table[tuple(slice(size - n) for size, n in zip(table.shape, counts, strict=True))]
        target = after[tuple(slice(count, None) for count in counts)]
        np.maximum(target, source + last, out=target)
    after[after < 0] = _NEVER
    return np.minimum(after, enough)


def _trace_back(roles: Sequence[Role], layers: Sequence[_Layer], wanted: Mix) -> Plan:
    """Go back through the nodes, and give each a mix that leaves the earlier ones enough."""
    plan: Plan = {}
    for node, mixes, before in reversed(layers):
        for mix in mixes:
            *counts, last = minus(wanted, mix)
            if min(counts) >= 0 and before[tuple(counts)] >= max(0, last):
                break
        earlier = *counts, max(0, last)
        for role, start, end in zip(roles, earlier, wanted, strict=True):
            plan.update(dict.fromkeys(role.jobs[start:end], node))
        wanted = earlier
    return plan
