"""A verdict has the words that the terminal, the report and the JSON share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from simulator.figures import Interval
from simulator.verdict.changes import Changes, Team
from simulator.verdict.choice import Action
from simulator.verdict.curves import CurvePoint
from simulator.verdict.evidence import Evidence
from simulator.verdict.next_step import Step
from simulator.verdict.tradeoff import Tradeoff

IF_LONGER_AGREES = "if a longer recording agrees"
FEW_LEFT_OUT = 0.05  # If more than this share of the jobs are left out, the headline says so.
_SETTINGS = Action.INSTALL, Action.DELAY  # These answers each name a time to set.


class Caveat(NamedTuple):
    sentence: str
    condition: str = ""  # The headline gains this.
    steps: Sequence[Step] = ()  # These would settle it.


@dataclass(frozen=True)
class Verdict:
    action: Action
    headline: str
    reason: str
    gain: str = ""  # This puts the intervals into words.
    cost: str = ""
    remedy: str = ""
    doubts: list[str] = field(default_factory=list)
    steps: Sequence[Step] = ()
    conditions: Sequence[str] = ()  # The headline has these.
    changes: Changes | None = None  # They are from the baseline to the policy in question.
    intervals: Sequence[Interval] = ()  # The first is the one that decides.
    teams: Sequence[Team] = ()
    evidence: Evidence | None = None  # A recording that was made under snugfit needs none.
    # An autoscaled pool that grew has one, also if waits decide.
    tradeoff: Tradeoff | None = None
    goes_by_cost: bool = False

    @property
    def baseline(self) -> str | None:
        """Return the stock policy with which every sentence and table compares."""
        return self.changes.before.policy if self.changes else None

    @property
    def chosen(self) -> CurvePoint | None:
        """Return the point of an autoscaled pool's curves that the headline names."""
        if self.tradeoff and self.goes_by_cost and self.tradeoff.leaning in _SETTINGS:
            return self.tradeoff.after
        return None


def conditions_of(caveats: Sequence[Caveat]) -> list[str]:
    """Return the gravest condition. That a recording is short is never hidden behind another."""
    stated = [caveat.condition for caveat in caveats if caveat.condition]
    return list(dict.fromkeys([*stated[:1], *(c for c in stated if c == IF_LONGER_AGREES)]))


def on_conditions(advice: str, conditions: Sequence[str]) -> str:
    return ", ".join([advice, ", and ".join(conditions)]) if conditions else advice


def steps_for(action: Action, steps: Sequence[Step], caveats: Sequence[Caveat]) -> list[Step]:
    """Return the steps that settle the gravest doubt, and then those of a change to the cluster."""
    first = next((caveat.steps for caveat in caveats if caveat.steps), None)
    if first is None:
        return list(steps)
    if action not in (Action.INSTALL, Action.DELAY, Action.SWITCH, Action.GO_BACK):
        return list(first)
    return [*first, *(step.only("If the verdict stands") for step in steps)]
