"""The lineup is the members with ties that have room, and have yet to pass `filter`.

They stand gang by gang, in the order in which the gangs were planned, since each plan counted on
the earlier ones. So of two gangs that turn out to clash, the later one loses.

A plan was sound when it was made. But pods come and go, labels change, kube-scheduler offers
other nodes, and it takes the members in an order of its own. This file judges, and changes nothing.
"""

from collections.abc import Mapping
from itertools import chain
from operator import attrgetter

from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.groups.draft import stranded_in_turn
from policies.core.groups.gang import ORDER


class Lineup:
    def __init__(self, cache: Cache, also: PendingPod | None = None) -> None:
        """`also` is a member that is offered nodes, although it may have passed before."""
        with_room = (gang for gang in cache.gangs.with_ties if gang.group.is_open)
        gangs = sorted(with_room, key=attrgetter("planned"))
        each = (sorted((m.pending for m in g.members.values()), key=ORDER) for g in gangs)
        pods = chain.from_iterable(each)
        self._nodes = cache.pool.cluster.nodes
        self._pods = {p.job: p for p in pods if p.job and (p.state is State.ASSIGNED or p is also)}
        self._plan = {job: job.node for job in self._pods if job.node}
        names = tuple(job.name for job in self._plan)
        ties = cache.pool.neighbours.ties_of(names, set(names).__contains__) if names else {}
        self._ties = {job: ties[job.name] for job in self._plan}

    def misplaced(self) -> list[PendingPod]:
        """Return the members that could not be bound where they have room."""
        return [self._pods[job] for job in stranded_in_turn(self._plan, self._ties)]

    def allows(self, moves: Mapping[PendingPod, str]) -> bool:
        """Say whether all could still be bound if these members had other nodes."""
        moved = {pending.job: self._nodes[name] for pending, name in moves.items() if pending.job}
        return not stranded_in_turn(self._plan | moved, self._ties)

    def is_turn_of(self, pending: PendingPod) -> bool:
        """Say whether a member can be bound now, and all the others after it.

        A worker must wait for the head that it follows. And the first of some members that follow
        one another may go anywhere only while no pod that they select has been bound.
        """
        job = pending.job
        return job not in self._plan or not stranded_in_turn(self._plan, self._ties, first=job)
