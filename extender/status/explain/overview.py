"""An overview is `explain`'s answer about several pods: a run, a Job or a namespace's queue."""

from enum import StrEnum

from msgspec import Struct

from extender.status import words
from extender.status.explain.explanation import FORMAT, Details, RunFigures, StartsIn, as_text
from extender.status.scale_up import ScaleUp
from policies.core.amounts import SECOND
from snugfit_common.wording import NAME_LENGTH, aligned, excerpt


class Progress(StrEnum):
    """This says where several pods stand."""

    WAITING = "waiting"  # At least one of them waits.
    RUNNING = "running"
    IDLE = "idle"  # None waits or runs, and more may come.
    FINISHED = "finished"
    UNKNOWN = "unknown"
    AMBIGUOUS = "ambiguous"


class WaitingPod(Struct):
    name: str
    run: str | None  # This is None for a pod that is a run of its own.
    waited_seconds: int
    critical: bool | None  # These three mean what they do in an `Explanation`.
    slack_seconds: int | None
    starts_in: StartsIn | None
    no_forecast: str = ""  # This says why `starts_in` is None.
    scale_up: ScaleUp | None = None  # This too means what it does in an `Explanation`.

    def cells(self) -> list[str]:
        spare = "unknown" if self.slack_seconds is None else _about(self.slack_seconds)
        start = f"in {_about(self.starts_in.likely_seconds)}" if self.starts_in else None
        return [
            self.name,
            excerpt(self.run or "its own", NAME_LENGTH),
            words.age(self.waited_seconds * SECOND),
            "critical" if self.critical else spare,
            start or self.no_forecast,
            *([self.scale_up.cell()] if self.scale_up else []),
        ]


class Overview(Struct, kw_only=True):
    format: int = FORMAT
    namespace: str = ""
    subject: str  # This is NAMESPACE for a queue, and else like "run NAMESPACE/NAME".
    state: str  # This is a `Progress`, or the `Standing` of an extender that holds no pod.
    reason: str  # This is the first line of the answer.
    details: Details = {}
    run: RunFigures | None = None
    waiting: int = 0  # This many of the pods wait.
    asking: int | None = None  # So many have asked for a node. It is None without the flag.
    pods: list[WaitingPod] = []  # These are the oldest of them.
    scheduler: str = ""  # The extender that answered serves this scheduler.
    leading: bool = False  # This says whether that extender is the leader.

    @property
    def columns(self) -> list[str]:
        asks = ["Asks for a node"] if any(pod.scale_up for pod in self.pods) else []
        return ["Waiting pod", "Run", "Waited", "To spare", "Likely start", *asks]

    def text(self) -> str:
        text = as_text(f"{self.subject}: {self.reason}", self.details)
        if self.pods:
            header = [column.upper() for column in self.columns]
            # A pod that has just got room has nothing to say in the last column.
            rows = ([*pod.cells(), ""][: len(header)] for pod in self.pods)
            text += "\n\n" + aligned([header, *rows])
        if (more := self.waiting - len(self.pods)) > 0:
            text += f"\nand {more:,} more"
        return text


def _about(seconds: int) -> str:
    return words.about(seconds * SECOND)
