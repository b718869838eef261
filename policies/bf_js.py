"""BF-J/S: BF-S on the nodes that jobs have left, then BF-J on the new jobs that remain.

It carries at least half of the load that any scheduler could. The paper's proof assumes one
resource, equal nodes and geometrically distributed durations.
"""

from collections.abc import Iterator

from policies.core.ahead import largest_first
from policies.core.amounts import Scale
from policies.core.best_fit import BestFit, fill
from policies.core.model import Job
from policies.core.passes import place_shapes, queues_with_work
from policies.core.queue import Queue


class BestFitJobServer(BestFit):
    name = "bf-js"
    takes_any_room = True

    def schedule(self, queue: Queue) -> None:
        for node in self.cluster.freed_nodes():
            fill(self, queue, node)
        if queue.untried:
            place_shapes(self.cluster, list(queue.untried), self.sizing.tightest)

    def queues_to_schedule(self) -> Iterator[Queue]:
        return queues_with_work(self.cluster)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return largest_first(rival, job, scale, self.sizing)
