"""These are the last resorts of packing. Both place one member at a time."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice

from policies.core.amounts import Amounts, minus
from policies.core.groups.draft import Draft, PackingResult, Rooms, stranded, ties_by_job
from policies.core.groups.gang import Plan, Role
from policies.core.model import Job, Node

SMALL_GANG = 64  # We search for a gang of at most this many members,
STEPS = 4000  # and look at no more than this many nodes.
PAIRS = 100_000  # `one_by_one` weighs at most so many pairs of a member and a node,
FURTHER_PAIRS = 20_000  # and so many in all of its further tries.

Score = Callable[[Node, Amounts], float]  # It takes a node, and the room that would be left there.


def search(
    roles: Sequence[Role], rooms: Rooms, minimum: int, heads: Collection[Job]
) -> PackingResult:
    """Try every way to place a small gang, for a bounded number of steps."""
    if sum(len(role.jobs) for role in roles) > SMALL_GANG:
        return PackingResult()
    return _DepthFirst(roles, rooms, minimum, heads).run()


def one_by_one(
    roles: Sequence[Role], rooms: Rooms, minimum: int, heads: Collection[Job]
) -> Iterator[Plan | None]:
    """Place the members as kube-scheduler would: by age, each on the fullest or emptiest node.

    With ties much hangs on the first members' domains, so first fit is tried from many nodes too.
    """
    role_of = {job: role for role in roles for job in role.jobs}
    line = sorted(role_of, key=lambda job: (job not in heads, job.order))
    members, pairs = {job: role_of[job] for job in line}, len(line) * len(rooms)
    if pairs > PAIRS:
        return
    yield _in_turn(members, rooms, minimum, lambda node, left: node.scale.mean_share(left))
    yield _in_turn(members, rooms, minimum, lambda node, left: -node.scale.mean_share(left))
    nodes = list(rooms) if roles[0].ties else []
    starts = min(len(nodes), FURTHER_PAIRS // pairs)
    for start in (len(nodes) * each // starts for each in range(starts)):
        turned = {node: rooms[node] for node in nodes[start:] + nodes[:start]}
        yield _in_turn(members, turned, minimum, lambda node, left: 0)


def _in_turn(members: Mapping[Job, Role], rooms: Rooms, minimum: int, score: Score) -> Plan | None:
    """Give each member the node of lowest score. One that has none is tried again if it follows."""
    draft, waiting = Draft(rooms), dict(members)
    scores: dict[Role, dict[Node, float]] = {role: {} for role in members.values()}
    passed_over: set[Role] = set()

    def best_node(role: Role) -> Node | None:
        known, ties = scores[role], role.ties
        for node in rooms.keys() - known.keys():
            known[node] = score(node, minus(draft.left[node], role.request))
        nodes = (n for n in sorted(rooms, key=known.__getitem__) if draft.has_place(role, n))
        return next((n for n in nodes if not ties or draft.company.admits(ties, n)), None)

    while len(draft.plan) < minimum:
        job = next((job for job, role in waiting.items() if role not in passed_over), None)
        if job is None:
            return None
        role = waiting[job]
        if (node := best_node(role)) is None:
            passed_over.add(role)
            continue
        draft.add(job, waiting.pop(job), node)
        for known in scores.values():
            known.pop(node, None)
        if role.ties and role.ties.draws:
            passed_over.clear()
    return draft.plan


class _DepthFirst:
    """The search goes depth first, role by role. It tries one of any like nodes."""

    def __init__(
        self, roles: Sequence[Role], rooms: Rooms, minimum: int, heads: Collection[Job]
    ) -> None:
        self._roles, self._minimum, self._heads = roles, minimum, heads
        self._draft, self._ties = Draft(rooms), ties_by_job(roles)
        self._open_to = {node: tuple(role.allows(node) for role in roles) for node in rooms}
        self._steps = STEPS

    def run(self) -> PackingResult:
        if self._place_from(0, 0, 0):
            return PackingResult(self._draft.plan)
        return PackingResult(is_impossible=self._steps >= 0)

    def _place_from(self, role_at: int, job_at: int, node_at: int) -> bool:
        """Members of a role are alike, so they take the nodes in order, and the oldest go first."""
        draft, placed = self._draft, len(self._draft.plan)
        if placed == self._minimum:
            has_heads = all(head in draft.plan for head in self._heads)
            return has_heads and not stranded(draft.plan, self._ties)
        left = sum(len(role.jobs) for role in self._roles[role_at:]) - job_at
        if placed + left < self._minimum or self._steps < 0:
            return False
        role = self._roles[role_at]
        if job_at < len(role.jobs):
            # Only the oldest may go where none of its like is, so the others do not follow it.
            is_first = not job_at and role.ties is not None and role.ties.may_be_first
            for at, node in self._choices(role_at, node_at, is_first):
                draft.add(role.jobs[job_at], role, node)
                if self._place_from(role_at, job_at + 1, 0 if is_first else at):
                    return True
                draft.cut_to(placed)
            if role.jobs[job_at] in self._heads:
                return False
        return self._place_from(role_at + 1, 0, 0)

    def _choices(self, role_at: int, start: int, is_first: bool) -> Iterator[tuple[int, Node]]:
        draft, role = self._draft, self._roles[role_at]
        ties, later = role.ties, (each.ties for each in self._roles[role_at + 1 :])
        may_be_joined = is_first or any(ties and t and t.breed in ties.follows for t in later)
        tried: set[object] = set()
        for at, node in islice(enumerate(self._open_to), start, None):
            self._steps -= 1
            look = node if ties else (draft.left[node], self._open_to[node])
            if look not in tried and draft.has_place(role, node):
                tried.add(look)
                if ties is None or may_be_joined or draft.company.draws(ties, node):
                    yield at, node
