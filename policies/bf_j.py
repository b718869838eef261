"""BF-J: each waiting job, oldest first, takes the tightest node that fits it."""

from policies.core.best_fit import BestFit
from policies.core.passes import place_oldest_first
from policies.core.queue import Queue


class BestFitJob(BestFit):
    name = "bf-j"

    def schedule(self, queue: Queue) -> None:
        place_oldest_first(self.cluster, queue, self.sizing.tightest)
