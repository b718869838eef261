"""A tally sums the requests of some jobs, for each namespace and in all."""

from policies.core.amounts import Amounts, minus, plus
from policies.core.model import Job


class Tally:
    """The sums are brought up to date only when they are read, so most jobs cost no addition."""

    def __init__(self, resources: int) -> None:
        self.changes = 0  # A reader that caches its findings can tell by this that they are old.
        self._nothing = self._total = (0,) * resources
        self._by_namespace: dict[str, Amounts] = {}
        self._uncounted: dict[Job, bool] = {}  # Each has come, or else gone, since the last read.

    def total(self) -> Amounts:
        self._catch_up()
        return self._total

    def of(self, namespace: str) -> Amounts:
        self._catch_up()
        return self._by_namespace.get(namespace, self._nothing)

    def add(self, job: Job) -> None:
        self.changes += 1
        if self._uncounted.pop(job, None) is None:
            self._uncounted[job] = True

    def remove(self, job: Job) -> None:
        self.changes += 1
        if self._uncounted.pop(job, None) is None:
            self._uncounted[job] = False

    def _catch_up(self) -> None:
        while self._uncounted:
            job, has_come = self._uncounted.popitem()
            change = plus if has_come else minus
            self._total = change(self._total, job.request)
            amounts = change(self._by_namespace.pop(job.namespace, self._nothing), job.request)
            if amounts != self._nothing:
                self._by_namespace[job.namespace] = amounts
