"""Starts the rest of a group, unless that would leave groups waiting for one another's room."""

from collections.abc import Callable, Container, Mapping
from functools import partial

from policies.core.amounts import Amounts
from policies.core.cluster import Cluster
from policies.core.groups.group import Group
from policies.core.model import Job, Node
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.deadlock import MEMBERS, IsOverdue, Turn, could_complete, is_no_worse, pack

Patience = Callable[[], int | None]  # For how long a group may be refused. None: for any time.


class Rest:
    """A group that is refused is kept from the policy until the decision is over."""

    def __init__(
        self, cluster: Cluster, any_room: AnyRoom, patience: Patience, is_overdue: IsOverdue
    ) -> None:
        self._cluster = cluster
        self._any_room = any_room
        self._patience = patience
        self._could_complete = partial(could_complete, cluster, is_overdue=is_overdue)
        self._aside: list[Job] = []
        self._refused_since: dict[Group, int] = {}

    def start(self, group: Group, chosen: Mapping[Job, Node]) -> None:
        """Start each queued member that fits, where the policy has `chosen` if it still can."""
        cluster = self._cluster
        before = self._could_complete(group)
        started = self._start_what_fits(group, chosen)
        if not group.queued:
            return
        is_safe = is_no_worse(self._could_complete(group), before) or self._is_due(group)
        part = {job: job.node for job in started if job.node}
        cluster.take_back(part)
        plan = self._plan_for_all(group) or (part if is_safe else None)
        if plan is None:
            self._start_out_of_the_way(group, before)
            self._set_aside(group)
            return
        for job, node in plan.items():
            self._any_room.start(job, node)

    def put_back(self) -> None:
        """They are new to the queue, so the next decision tries them on every node."""
        groups = {self._cluster.groups.of(job) for job in self._aside}
        self._refused_since = {g: at for g, at in self._refused_since.items() if g in groups}
        for job in self._aside:
            self._cluster.requeue(job, decide=False)
            self._cluster.end_aside(job.name)
        self._aside.clear()

    def held_back(self) -> dict[Group, int | None]:
        """The groups that the last decision refused, each with the time at which that ends."""
        patience = self._patience()
        if patience is None:
            return dict.fromkeys(self._refused_since)
        return {group: since + patience for group, since in self._refused_since.items()}

    def next_deadline(self) -> int | None:
        return min((end for end in self.held_back().values() if end is not None), default=None)

    def _is_due(self, group: Group) -> bool:
        now, patience = self._cluster.now, self._patience()
        return patience is not None and now >= self._refused_since.get(group, now) + patience

    def _plan_for_all(self, group: Group) -> dict[Job, Node] | None:
        """Members of several sizes may all fit if they are packed with care."""
        if len(group.queued) > MEMBERS or len({job.shape for job in group.queued}) == 1:
            return None
        return pack(self._cluster, group.queued, partial(self._open_room, next(iter(group.queued))))

    def _start_out_of_the_way(self, group: Group, before: Mapping[Group, Turn]) -> None:
        """A group that is refused may still use the nodes that no other counts on."""
        needed = {node for g, turn in before.items() if g is not group for node in turn.nodes}
        started = self._start_what_fits(group, {}, but=needed)
        if started and not is_no_worse(self._could_complete(group), before):
            self._cluster.take_back(started)

    def _set_aside(self, group: Group) -> None:
        self._refused_since.setdefault(group, self._cluster.now)
        for job in list(group.queued):
            self._cluster.set_aside(job)
            self._aside.append(job)

    def _start_what_fits(
        self, group: Group, chosen: Mapping[Job, Node], but: Container[Node] = ()
    ) -> list[Job]:
        """Oldest first, as frameworks expect: a chief is made before its workers."""
        started, without_room = [], set()
        for job in sorted(group.queued, key=lambda job: (-job.priority, job.order)):
            if job.shape is None or job.shape in without_room:
                continue
            node = chosen.get(job)
            if not (node and node.has_room_for(job)):
                node = self._any_room.best(job, spare_claimed=True, but=but)
            if node and self._any_room.start(job, node):
                started.append(job)
            else:
                without_room.add(job.shape)
        return started

    def _open_room(self, member: Job, node: Node) -> Amounts:
        is_claimed = self._any_room.is_claimed_from(member, node)
        return (0,) * len(node.free) if is_claimed else node.free
