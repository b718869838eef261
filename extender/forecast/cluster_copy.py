"""A forecast plays a copy of the cluster forward, and this module makes that copy.

It is made in three steps, so that the extender's lock is never held for long. `Population` lists
all nodes and waiting jobs, `Sample` chooses a part of them, and `ClusterCopy` copies that part with
a duration for every job. A sample waits as long as the whole does: a tenth of the nodes need the
same time to get through a tenth of the queue.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache, cmp_to_key
from itertools import chain
from math import ceil, inf
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from policies.core.ahead import DEPENDS
from policies.core.amounts import Amounts
from policies.core.cluster import Cluster
from policies.core.model import AllowedNodes, Job, Node
from policies.core.policy import Policy

RUNNING = 400  # A sample has about this many running jobs.
WAITING = 200  # It has at most this many waiting jobs.
NODES = 128  # It has at most this many nodes, apart from those below.
FEW_NODES = 4  # It has this many nodes for each job that is asked about, if the cluster does.
NODES_AT_A_TIME, JOBS_AT_A_TIME = 4, 50  # The lock is released after copying this many.
# Similar jobs do not all end at once, so they take these quantiles of their duration in turn.
QUANTILES = 0.5, 0.3, 0.7, 0.1, 0.9

T = TypeVar("T")


class Population:
    """The population lists all nodes and waiting jobs. Make it under the lock; use it outside."""

    def __init__(self, cluster: Cluster) -> None:
        shapes = chain.from_iterable(queue.shapes.values() for queue in cluster.queues)
        self.waiting: list[Job] = list(chain.from_iterable(map(attrgetter("jobs"), shapes)))
        self.nodes = list(cluster.nodes.values())
        self.now, self.running = cluster.now, cluster.running


class Sample:
    """A sample is the part of the population that is copied. It is chosen outside the lock.

    `waiting` maps each sampled job to the number of jobs that it stands for on the sampled nodes.
    """

    def __init__(self, population: Population, asked: Sequence[Job]) -> None:
        self._all = population.nodes
        capacities = np.array([node.capacity for node in self._all], dtype=float)
        self._by_resource = np.ascontiguousarray(capacities.T)
        self._large_enough = cache(self._find_large_enough)
        self._chosen = self._choose_nodes(population.running, asked)
        self.nodes = [self._all[at] for at in self._chosen]
        self.allowed = cache(self._find_allowed)

        self.waiting: dict[Job, float] = {}
        jobs = spread(population.waiting, WAITING)
        self.each_stands_for = len(population.waiting) / max(1, len(jobs))  # This is on all nodes.
        for job in jobs:
            self.waiting[job] = self.each_stands_for * self._share_of_its_nodes(job)

    def _choose_nodes(self, running: int, asked: Sequence[Job]) -> list[int]:
        count = min(NODES, ceil(len(self._all) * RUNNING / max(1, running)))
        chosen = set(spread(range(len(self._all)), count))
        for request, allowed in dict.fromkeys((job.request, job.allowed_nodes) for job in asked):
            usable = np.flatnonzero(self._large_enough(request)).tolist()
            if allowed is not None:
                usable = [at for at in usable if self._all[at].name in allowed]
            if len(chosen.intersection(usable)) < FEW_NODES:
                chosen.update(spread(usable, FEW_NODES))
        return sorted(chosen)

    def _share_of_its_nodes(self, job: Job) -> float:
        """Return roughly what share of the nodes that could hold the job is in the sample."""
        allowed, large_enough = job.allowed_nodes, self._large_enough(job.request)
        here = int(np.count_nonzero(large_enough[self._chosen] & self.allowed(allowed)))
        if len(self.nodes) == len(self._all) or not here:
            return float(here > 0)
        in_all = int(np.count_nonzero(large_enough))
        return here / max(here, in_all if allowed is None else min(in_all, len(allowed)))

    def _find_large_enough(self, request: Amounts) -> NDArray[np.bool_]:
        large_enough = np.ones(len(self._all), dtype=bool)
        for capacities, wanted in zip(self._by_resource, request, strict=False):
            large_enough &= capacities >= float(wanted)
        return large_enough

    def _find_allowed(self, allowed: AllowedNodes) -> NDArray[np.bool_]:
        return np.array([allowed is None or node.name in allowed for node in self.nodes], bool)


def spread(items: Sequence[T], count: int) -> list[T]:
    """Return at most `count` of the items, evenly spaced."""
    count = min(count, len(items))
    return [items[(2 * at + 1) * len(items) // (2 * count)] for at in range(count)]


class RunningJob(NamedTuple):
    left: float  # This is in nanoseconds, and infinite for a job that is not expected to end.
    node: int  # This is the node's index in the sample.
    request: Amounts


class WaitingJob(NamedTuple):
    job: Job
    allowed_nodes: AllowedNodes
    stands_for: float  # It counts as this many jobs, or as none if it is only asked about.
    duration: float
    rank: tuple[int, bool, bool, float]  # The lowest goes first.


class ClusterCopy:
    """A copy holds a sample's free room and jobs, with a duration for every job.

    It takes the lock for one small part at a time, so that no decision waits long.
    """

    def __init__(
        self,
        cluster: Cluster,
        policy: Policy,
        sample: Sample,
        asked: Sequence[Job],
        locked: Callable[[], AbstractContextManager[object]],
    ) -> None:
        self._cluster, self._policy = cluster, policy
        self._seen = Counter[tuple[str, str, Amounts]]()
        self._lost = defaultdict[str, float](float)  # A run's older jobs cost it this preference.
        self._each_stands_for = sample.each_stands_for
        self.allowed = sample.allowed
        # These two have one entry for each node of the sample.
        self.free: list[Amounts] = []
        self.kept_for: list[Amounts | None] = []
        self.running: list[RunningJob] = []
        self._waiting: list[WaitingJob] = []

        for first in range(0, len(sample.nodes), NODES_AT_A_TIME):
            with locked():
                for node in sample.nodes[first : first + NODES_AT_A_TIME]:
                    self._copy_node(node)
        waiting = list((dict.fromkeys(asked, 0.0) | sample.waiting).items())
        waiting.sort(key=lambda each: each[0].order)
        for first in range(0, len(waiting), JOBS_AT_A_TIME):
            with locked():
                self._copy_waiting(waiting[first : first + JOBS_AT_A_TIME])
        with locked():
            self.now, self.mean, self.scale = cluster.now, cluster.durations.mean, cluster.largest
            self.asked = {job for job in asked if job.shape}
            self.gathering = set(filter(policy.is_gathering, self.asked))
            # A job that fits now starts when its longest hold is over, at the latest.
            self.due_in = {
                job: max(0, job.arrival + job.max_hold - self.now)
                for job in self.asked
                if job.max_hold is not None and any(n.has_room_for(job) for n in sample.nodes)
            }

    def in_order(self) -> list[WaitingJob]:
        """Return the waiting jobs in the order in which they would get room that fits them all."""
        among_equals = cmp_to_key(self._compare)
        return sorted(self._waiting, key=lambda each: (each.rank, among_equals(each.job)))

    def _compare(self, one: Job, other: Job) -> int:
        for sign, rival, job in (-1, one, other), (1, other, one):
            if self._policy.why_ahead(rival, job, self.scale) not in (None, DEPENDS):
                return sign
        return one.order - other.order

    def _copy_node(self, node: Node) -> None:
        self.running += [
            RunningJob(self._left(job), len(self.free), job.request) for job in node.jobs
        ]
        self.free.append(node.free)
        kept_for = self._policy.kept_for(node)
        self.kept_for.append(kept_for.request if kept_for else None)

    def _copy_waiting(self, jobs: list[tuple[Job, float]]) -> None:
        cluster, policy = self._cluster, self._policy
        queues = {queue.priority: queue for queue in cluster.queues}
        for job, stands_for in jobs:
            if job.shape:  # A job with no shape has left the queue since it was sampled.
                with cluster.runs.left_as_it_is(job):
                    preference = policy.preference(job.shape, queues[job.priority])
                if job.run is not None:
                    preference -= self._lost[job.run]
                    if stands_for:
                        self._lost[job.run] += self._each_stands_for * policy.preference_lost(job)
                is_awaited = cluster.groups.is_partly_running(job)
                rank = -job.priority, not job.is_due(cluster.now), not is_awaited, -preference
                duration = self._duration(job)
                self._waiting.append(WaitingJob(job, job.allowed_nodes, stands_for, duration, rank))

    def _left(self, job: Job) -> float:
        # An independent job ends even while the rest of its group waits.
        if job.stays or not (job.is_independent or self._cluster.counts_on(job)):
            return inf
        alike = job.namespace, job.template, job.request
        quantile = QUANTILES[self._seen[alike] % len(QUANTILES)]
        self._seen[alike] += 1
        return self._cluster.durations.remaining(job, self._cluster.now, [quantile])[0]

    def _duration(self, job: Job) -> float:
        durations = self._cluster.durations
        return inf if job.stays else durations.estimate(job, self._cluster.now) or durations.mean
