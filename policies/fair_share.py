"""The run that holds least goes first, as under Volcano's and YARN's dominant resource fairness.

A run's share is the largest that its running jobs hold of any resource of the pool. A job with no
run holds nothing yet. Among equal shares, the oldest job goes first.
"""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush

from policies.core.model import Job, Shape
from policies.core.passes import queues_with_work
from policies.core.policy import Policy
from policies.core.queue import Queue


class FairShare(Policy):
    name = "fair-share"
    serves_runs = True
    takes_any_room = True
    favours = "the run that holds least"

    def schedule(self, queue: Queue) -> None:
        for node in self.cluster.freed_nodes():
            while shape := queue.lowest(self._share, node):
                self.cluster.place(shape.oldest, node)
        self._place_untried(queue)

    def queues_to_schedule(self) -> Iterator[Queue]:
        return queues_with_work(self.cluster)

    def run_resized(self, run: str) -> None:
        self.cluster.priorities.rank_again(run)

    def preference_lost(self, job: Job) -> float:
        return self.cluster.share_of(job.request)

    def preference(self, shape: Shape, queue: Queue) -> float:
        return -self._share(shape)

    def _place_untried(self, queue: Queue) -> None:
        """Give the new jobs the tightest nodes, in the same order."""
        line = list(map(self._place_in_line, queue.untried))
        heapify(line)
        while line:
            first = heappop(line)
            shape = first[-1]
            if first == self._place_in_line(shape):  # If not, its run has just been given room.
                if not (node := self.sizing.tightest.best(shape)):
                    continue
                self.cluster.place(shape.oldest, node)
            if shape.jobs:
                heappush(line, self._place_in_line(shape))

    def _place_in_line(self, shape: Shape) -> tuple[float, int, Shape]:
        return self._share(shape), shape.oldest.order, shape

    def _share(self, shape: Shape) -> float:
        run = self.cluster.runs.of(shape.oldest)
        return self.cluster.share_of(run.held) if run else 0.0
