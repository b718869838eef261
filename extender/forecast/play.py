"""A play runs a copy of the cluster forward, to find how long each job waits.

Each job that ends gives its room to the first jobs in line that fit it. Nothing arrives meanwhile.
`calibration.py` allows for that, and for all else that is left out.
"""

from collections.abc import Collection
from heapq import heapify, heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np

from extender.forecast.cluster_copy import ClusterCopy, RunningJob, WaitingJob
from policies.core.amounts import fits, minus, plus
from policies.core.model import Job

STARTS = 1500  # After this many starts, the rest of the line is taken to move at the same pace.


class Played(NamedTuple):
    wait: float
    place: float  # This is 0 at the front of the line, and just below 1 at its back.


def play(copy: ClusterCopy, asked: Collection[Job]) -> dict[Job, Played]:
    """Return the played wait of each job asked about, except those not expected to get room."""
    line = copy.in_order()
    places = [at for at, each in enumerate(line) if each.job in asked]
    waits = _Play(copy, line).waits_of(places) if places else {}
    return {line[at].job: Played(wait, at / len(line)) for at, wait in waits.items()}


class _Play:
    """A play knows a job by its index in the line, and a node by that in the sample."""

    def __init__(self, copy: ClusterCopy, line: list[WaitingJob]) -> None:
        self._size = copy.scale.dominant_share
        self._free, self._kept_for = list(copy.free), list(copy.kept_for)
        self._ends = [each for each in copy.running if each.left < inf]
        heapify(self._ends)
        self._now, self._starts = 0.0, 0

        self._line = line
        self._counts = _whole([each.stands_for for each in line])
        self._requests = np.array([each.job.request for each in line], dtype=float)
        self._may_use = np.array([copy.allowed(each.allowed_nodes) for each in line])
        self._asked: set[int] = set()
        self._waits: dict[int, float] = {}

    def waits_of(self, places: list[int]) -> dict[int, float]:
        self._asked = self._with_a_chance(places)
        while self._asked and self._ends and self._starts < STARTS:
            self._now, node, request = heappop(self._ends)
            self._free[node] = plus(self._free[node], request)
            self._fill(node)
        if self._asked:
            self._extrapolate()
        return self._waits

    def _with_a_chance(self, places: list[int]) -> set[int]:
        """Return the places of the jobs that would fit a node after all its expected ends."""
        eventually = list(self._free)
        for _, node, request in self._ends:
            eventually[node] = plus(eventually[node], request)
        rooms = np.array(eventually, dtype=float).reshape(-1, self._requests.shape[1])
        return {
            at
            for at in places
            if (self._may_use[at] & (self._requests[at] <= rooms).all(axis=1)).any()
        }

    def _fill(self, node: int) -> None:
        if kept_for := self._kept_for[node]:
            if not fits(kept_for, self._free[node]):
                return
            self._kept_for[node] = None
        untried = self._may_use[:, node].copy()
        while True:
            room = np.array(self._free[node], dtype=float)
            untried &= (self._requests <= room).all(axis=1)
            first = int(untried.argmax())
            if not untried[first]:
                return
            untried[first] = False
            self._start(first, node)

    def _start(self, at: int, node: int) -> None:
        """Start as many as fit of the jobs that this entry of the line stands for."""
        request, duration = self._line[at].job.request, self._line[at].duration
        if at in self._asked:
            self._asked.remove(at)
            self._waits[at] = self._now
        while self._counts[at] and self._starts < STARTS and fits(request, self._free[node]):
            self._counts[at] -= 1
            self._starts += 1
            self._free[node] = minus(self._free[node], request)
            if duration < inf:
                heappush(self._ends, RunningJob(self._now + duration, node, request))
        if not self._counts[at]:
            self._may_use[at] = False

    def _extrapolate(self) -> None:
        """Estimate each remaining wait as the work ahead of the job over the room that frees up."""
        room = sum(self._size(each.request) for each in self._ends)
        work = 0.0
        for at, (each, count) in enumerate(zip(self._line, self._counts, strict=True)):
            if at in self._asked and room:
                self._waits[at] = self._now + work / room
            if each.duration < inf:
                work += count * self._size(each.job.request) * each.duration


def _whole(counts: list[float]) -> list[int]:
    """Round the counts, and carry the fractions down the line so that no work is lost."""
    return [int(count) for count in np.diff(np.round(np.cumsum([0.0, *counts])))]
