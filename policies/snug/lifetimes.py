"""How long jobs run here. It is `snug`'s only unit of time, and all that it learns."""

from collections import deque

from policies.core.amounts import Amounts
from policies.core.model import Node

REMEMBERED = 1024  # The latest jobs that ended.
RELEARN_EVERY = 64
LONG = 0.99  # A quantile, so that the odd service that does end is not taken for a job.
OUTLIVED = 2  # A job that has run this many long durations is taken never to end.


class Lifetimes:
    """Until a job has ended, none is expected to, and so no room is kept."""

    def __init__(self) -> None:
        self.mean = 0
        self.horizon = 0  # The age from which a running job counts as a service.
        self._durations = deque[int](maxlen=REMEMBERED)
        self._seen = 0

    def learn(self, duration: int) -> None:
        if duration <= 0:
            return
        self._durations.append(duration)
        self._seen += 1
        if self._seen < RELEARN_EVERY or not self._seen % RELEARN_EVERY:
            durations = sorted(self._durations)
            self.horizon = OUTLIVED * durations[int(LONG * len(durations))]
            jobs = [duration for duration in durations if duration <= self.horizon]
            self.mean = sum(jobs) // len(jobs)

    def ending(self, node: Node, now: int) -> list[Amounts]:
        """The requests of the node's jobs that are expected to end."""
        since = now - self.horizon
        return [job.request for job in node.jobs if job.start > since] if self.horizon else []
