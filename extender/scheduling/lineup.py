"""A lineup is the members of a gang with ties that have room, and have yet to pass `filter`.

Their plan was sound when it was made. But pods come and go, labels change, kube-scheduler offers
other nodes, and it takes the members in an order of its own. This file judges, and changes nothing.
"""

from collections.abc import Mapping

from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.gangs import LiveGang
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.groups.draft import stranded


class Lineup:
    def __init__(self, cache: Cache, gang: LiveGang, also: PendingPod | None = None) -> None:
        """`also` is a member that is offered nodes, although it may have passed before."""
        pods = (member.pending for member in gang.members.values())
        self._nodes = cache.pool.cluster.nodes
        self._pods = {p.job: p for p in pods if p.job and (p.state is State.ASSIGNED or p is also)}
        self._plan = {job: job.node for job in self._pods if job.node}
        names = tuple(job.name for job in self._plan)
        ties = cache.pool.neighbours.ties_of(names, set(names).__contains__) if names else {}
        self._ties = {job: ties[job.name] for job in self._plan}

    def misplaced(self) -> list[PendingPod]:
        """Return the members that could not be bound where they have room."""
        return [self._pods[job] for job in stranded(self._plan, self._ties)]

    def allows(self, moves: Mapping[PendingPod, str]) -> bool:
        """Say whether all could still be bound if these members had other nodes."""
        moved = {pending.job: self._nodes[name] for pending, name in moves.items() if pending.job}
        return not stranded(self._plan | moved, self._ties)

    def is_turn_of(self, pending: PendingPod) -> bool:
        """Say whether a member can be bound now, and all the others after it.

        A worker must wait for the head that it follows. And the first of some members that follow
        one another may go anywhere only while no pod that they select has been bound.
        """
        job = pending.job
        return job not in self._plan or not stranded(self._plan, self._ties, first=job)
