"""Every rule has this interface. `Decider.decide` says in which order its methods are called."""

from collections.abc import Callable, Collection, Iterable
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

    def keep_time(self) -> bool:
        """Act on the time that has passed, and say whether that calls for a decision."""
        return False

    def go_first(self, queue: Queue) -> None:
        """While gangs wait, start jobs of this priority before the policy sees them."""

    def objections_for(self, queue: Queue) -> Iterable[Objection]:
        """While gangs wait, object to the choices for this priority. Each is upheld in turn."""
        return ()

    def objection(self) -> Objection | None:
        """Object to the policy's choices, once it has seen every priority."""
        return None

    def follow_up(self) -> bool:
        """Act on the room that the policy has left, and say whether it must choose again."""
        return False

    def end_decision(self) -> int | None:
        """Return the time at which the rule needs another decision, if it does."""
        return None
