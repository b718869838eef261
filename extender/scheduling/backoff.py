"""What kube-scheduler has shown us about a pod by not offering it the nodes that we expected."""

from collections.abc import Iterable
from typing import NamedTuple

from policies.core.amounts import SECOND

FIRST_BACKOFF = 60 * SECOND  # Doubles with each miss, so a pod that can never run costs little.
MAX_DOUBLINGS = 6
GUESSES = 2  # After so many misses, only an offer brings a pod back into the queue.


class Backoff(NamedTuple):
    nodes: frozenset[str] = frozenset()  # The pod is kept off these,
    everywhere: bool = False  # or out of the queue altogether,
    until: int | None = None  # until this time.
    misses: int = 0
    samples: int = 0  # Sampled offers that lacked its node.

    def avoiding(self, nodes: Iterable[str], now: int) -> "Backoff":
        return self._replace(nodes=self.nodes.union(nodes), until=self.until or now + FIRST_BACKOFF)

    def after_a_miss(self, now: int) -> "Backoff":
        pause = FIRST_BACKOFF << min(self.misses, MAX_DOUBLINGS)
        return self._replace(until=now + pause, misses=self.misses + 1)

    def out_of_the_queue(self, gets_offers: bool) -> "Backoff":
        awaits_an_offer = gets_offers and self.misses >= GUESSES
        return self._replace(everywhere=True, until=None if awaits_an_offer else self.until)

    def after_a_sample(self) -> "Backoff":
        return self._replace(samples=self.samples + 1)

    def due_at(self, time: int) -> "Backoff":
        return self._replace(until=time)

    def expired(self) -> "Backoff":
        """The misses are remembered, so that the next backoff is longer."""
        return Backoff(misses=self.misses)
