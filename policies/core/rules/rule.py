"""Every rule has this interface. `Decider.decide` says in which order its methods are called."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from policies.core.model import Job
from policies.core.queue import Queue

Patience = Callable[[], int | None]  # It gives the longest time for a hold, or None for no limit.


class Objection(NamedTuple):
    """A rule wants the room that the policy has just given to some jobs."""

    jobs: Collection[Job]
    # This is called once those jobs wait again. It says whether the policy must choose again.
    use_the_room: Callable[[], bool]


class Rule:
    """A rule overrides the methods that it needs. The others do nothing."""

    def calls_for_a_decision(self) -> bool:
        """Say whether time alone has made a decision necessary."""
        return False

    def go_first(self, queue: Queue) -> None:
        """Start jobs of this priority before the policy sees them."""

    def objections(self) -> Iterator[Objection]:
        """Yield the objections to what the policy has just chosen. Each is upheld in turn."""
        return iter(())

    def follow_up(self) -> bool:
        """Act on the room that the policy has left, and say whether it must choose again."""
        return False

    def end_decision(self) -> int | None:
        """Return the time at which the rule needs another decision, if it does."""
        return None
