"""An explanation says why a pod is pending. The extender sends it, and the command prints it."""

import textwrap

from msgspec import Struct

from extender.kube.marks.names import GATE
from extender.kube.objects.pods import Pod
from extender.scheduling.reasons import Standing, reason
from extender.status import words
from extender.status.scale_up import ScaleUp
from snugfit_common.wording import printable

FORMAT = 1
MARGIN = 16
WIDTH = 100
CONDITION = "Pod condition"  # This is the heading of kube-scheduler's own reason.
NEW_NODE = "New node"

_KUEUES_GATE = "kueue.x-k8s.io/admission"

Details = dict[str, list[str]]  # These are sentences under headings, in reading order.


class StartsIn(Struct):
    """These times run from now until the pod is given a node."""

    likely_seconds: int
    nine_in_ten_seconds: int


class RunFigures(Struct):
    """These figures say how far a run has come. The counts are of its pods."""

    name: str
    waiting: int
    running: int
    ended: int
    age_seconds: int
    critical_pod: str | None  # This is NAMESPACE/NAME, or None if nothing tells.
    likely_end_seconds: int | None  # This runs from now. It is None if there is no forecast.


class Explanation(Struct, kw_only=True):
    format: int = FORMAT
    pod: str  # This is NAMESPACE/NAME.
    state: str  # A `HoldReason` or a `Standing`, from extender/scheduling/reasons.py.
    reason: str  # This is the first line of the answer.
    details: Details
    starts_in: StartsIn | None = None  # This is None if there is no forecast.
    critical: bool | None = None  # Its run ends later if it does. This is None if nothing tells.
    slack_seconds: int | None = None  # It has this long to spare, and 0 if it is critical.
    run: RunFigures | None = None
    scale_up: ScaleUp | None = None  # This is None without `--scale-up-after`, or if it has room.
    scheduler: str = ""  # The extender that answered serves this scheduler.
    leading: bool = False  # This says whether that extender is the leader.

    def text(self) -> str:
        return as_text(f"{self.pod}: {self.reason}", self.details)


def as_text(headline: str, details: Details) -> str:
    lines = [printable(headline), ""]
    for heading, sentences in details.items():
        for at, sentence in enumerate(sentences):
            lines += textwrap.wrap(
                printable(sentence),
                WIDTH,
                initial_indent=("" if at else printable(heading) + " ").ljust(MARGIN),
                subsequent_indent=" " * (MARGIN + 2),
                break_long_words=False,
                break_on_hyphens=False,
            )
    return "\n".join(lines).rstrip()


def plainly(title: str, state: Standing, details: Details) -> Explanation:
    return Explanation(pod=title, state=state, reason=reason(state), details=details)


def not_waiting(pod: Pod) -> Explanation | None:
    """Explain a pod that has ended, is bound or is gated by others. Return None for any other."""
    if pod.finished or (pod.deleting and not pod.node):
        return plainly(pod.title, Standing.ENDED, {})
    if pod.node:
        hint = "If it is still Pending, `kubectl describe pod` shows what its kubelet waits for."
        return plainly(pod.title, Standing.BOUND, {"Node": [pod.node, hint]})
    if pod.gated_by_others:
        gates = words.listing([gate for gate in pod.gates if gate != GATE])
        waits = [f"The removal of {gates}. Until then it is in no scheduler's queue."]
        if _KUEUES_GATE in pod.gates:
            waits.append(
                "Kueue lifts its gate once it has quota, and all pods of a group are made. "
                f"`kubectl describe workloads -n {pod.namespace}` says what quota is lacking."
            )
        return plainly(pod.title, Standing.GATED_BY_OTHERS, {"Waits for": waits})
    return None
