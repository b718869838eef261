"""Under BF-J, each waiting job, oldest first, takes the tightest node that fits it."""

from collections.abc import Iterator

from policies.core.ahead import oldest_first
from policies.core.amounts import Scale
from policies.core.best_fit import BestFit
from policies.core.model import Job
from policies.core.passes import place_oldest_first, queues_with_work
from policies.core.queue import Queue


class BestFitJob(BestFit):
    name = "bf-j"
    takes_any_room = True

    def schedule(self, queue: Queue) -> None:
        place_oldest_first(self.cluster, queue, self.sizing.tightest)

    def queues_to_schedule(self) -> Iterator[Queue]:
        return queues_with_work(self.cluster)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return oldest_first(rival, job)
