"""Smallest first: the waiting job that wants least memory takes the tightest node."""

from policies.core.policy import Policy
from policies.core.queue import Queue


class SmallestFirst(Policy):
    name = "smallest-first"

    def schedule(self, queue: Queue) -> None:
        for shape in sorted(queue.shapes.values(), key=lambda s: (s.request, s.oldest.order)):
            while shape.jobs and (node := self.sizing.tightest.best(shape)):
                self.cluster.place(shape.oldest, node)
