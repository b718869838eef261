"""A tally sums the requests of some jobs, for each namespace and in all."""

from policies.core.amounts import Amounts, minus, plus
from policies.core.model import Job


class Tally:
    def __init__(self, resources: int) -> None:
        self._nothing = self.total = (0,) * resources
        self.by_namespace: dict[str, Amounts] = {}
        self.changes = 0  # A reader that caches its findings can tell by this that they are old.

    def of(self, namespace: str) -> Amounts:
        return self.by_namespace.get(namespace, self._nothing)

    def add(self, job: Job) -> None:
        self.total = plus(self.total, job.request)
        self._set(job.namespace, plus(self.of(job.namespace), job.request))

    def remove(self, job: Job) -> None:
        self.total = minus(self.total, job.request)
        self._set(job.namespace, minus(self.of(job.namespace), job.request))

    def _set(self, namespace: str, amounts: Amounts) -> None:
        self.changes += 1
        self.by_namespace[namespace] = amounts
        if amounts == self._nothing:
            del self.by_namespace[namespace]
