"""BF-J/S: BF-S on the nodes that jobs have left, then BF-J on the new jobs that remain.

It carries at least half of the load that any scheduler could.
"""

from policies.core.best_fit import BestFit, fill
from policies.core.passes import place_shapes
from policies.core.queue import Queue


class BestFitJobServer(BestFit):
    name = "bf-js"

    def schedule(self, queue: Queue) -> None:
        for node in self.cluster.freed_nodes():
            fill(self, queue, node)
        if queue.new:
            place_shapes(self.cluster, list(queue.new), self.sizing.tightest)
