"""An eviction removes all the victims of one gang. A thread carries it out, outside the lock."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from extender.kube.objects.pods import Pod


@dataclass
class Attempts:
    """This is what one waiting gang has done about preemption. A restart forgets it."""

    due: int = 0
    let_in: set[str] = field(default_factory=set)  # These pods took room that a member fitted.
    spared: list[Pod] = field(default_factory=list)  # Of those, it would not yet evict these.
    awaited: list[Pod] = field(default_factory=list)  # These must leave the room it was promised.
    refusal: str = ""  # The API server would not evict a victim, for this reason.
    # These are the ResourceClaims of its victims so far, each with its victim's UID.
    claims: dict[str, str] = field(default_factory=dict)


class GangEviction(NamedTuple):
    victims: list[Pod]
    member: Pod  # This is the oldest member of the gang that gets their room.

    @property
    def message(self) -> str:
        return f"snugfit: preempted to make room for the gang of {self.member.title}"

    def status_patch(self, victim: Pod) -> dict[str, Any]:
        """Mark the victim as kube-scheduler would, since a Job's failure policy goes by that."""
        condition = {
            "type": "DisruptionTarget",
            "status": "True",
            "reason": "PreemptionByScheduler",
            "message": self.message,
            "lastTransitionTime": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        }
        return {"metadata": {"uid": victim.uid}, "status": {"conditions": [condition]}}
