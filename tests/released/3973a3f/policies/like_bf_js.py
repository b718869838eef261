"""This policy uses all that the released policies/bf_js.py imports."""

from policies.core.ahead import largest_first
from policies.core.amounts import Scale
from policies.core.best_fit import BestFit, fill
from policies.core.model import Job
from policies.core.passes import place_shapes
from policies.core.queue import Queue


class LikeBfJs(BestFit):
    name = "like-bf-js"
    takes_any_room = True

    def schedule(self, queue: Queue) -> None:
        for node in self.cluster.freed_nodes():
            fill(self, queue, node)
        if queue.untried:
            place_shapes(self.cluster, list(queue.untried), self.sizing.tightest)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return largest_first(rival, job, scale, self.sizing)
