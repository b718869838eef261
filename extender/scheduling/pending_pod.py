"""One pod of ours between its creation and its binding, as a state machine.

Most pods go from unqueued through queued and assigned to binding, and are withdrawn and closed
once they are bound. A hold is not a state but an answer of `filter`.
"""

from enum import StrEnum
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.backoff import Backoff
from extender.scheduling.reasons import HoldReason
from policies.core.model import Job


class State(StrEnum):
    # The policy does not have it: it is new, it has no size, we cannot foresee where it may run
    # (it is "unmodelled"), or the extender holds no pod just now.
    UNQUEUED = "unqueued"
    QUEUED = "queued"  # It is in the policy's queue.
    ASSIGNED = "assigned"  # The policy gave it a node, where its room is reserved.
    BINDING = "binding"  # `filter` has let it go to that node.
    NOMINATED = "nominated"  # kube-scheduler chose its node, by preemption. The room is its own.
    BACKOFF = "backoff"  # kube-scheduler did not take the room that we gave it, so it sits out.
    CLOSED = "closed"  # It is bound, or gone.


# By method: the states that it leads from, and the one that it leads to. A test holds the diagram
# in docs/architecture.md to this table.
TRANSITIONS = {
    "enqueue": ([State.UNQUEUED], State.QUEUED),
    "assign": ([State.QUEUED], State.ASSIGNED),
    "mark_passed": ([State.ASSIGNED], State.BINDING),
    "nominate": ([State.UNQUEUED, State.BACKOFF], State.NOMINATED),
    "withdraw": ([State.QUEUED, State.ASSIGNED, State.BINDING, State.NOMINATED], State.UNQUEUED),
    "back_off": ([State.UNQUEUED], State.BACKOFF),
    "end_backoff": ([State.BACKOFF], State.UNQUEUED),
    "close": ([State.UNQUEUED, State.BACKOFF], State.CLOSED),
}


class TransitionError(Exception):
    """A fault of ours. The extender then lets pods through, and reads the API again."""


class Hold(NamedTuple):
    """`filter` turned down every node that kube-scheduler offered the pod."""

    reason: HoldReason
    at: int
    version: str  # Of the copy of the pod that was offered.
    offered: tuple[str, ...]


class Doubt(NamedTuple):
    """kube-scheduler offered a node that looks full to us, so one of us is behind."""

    node: str
    since: int


class PendingPod:
    """Anyone may read its fields. Only its methods write them."""

    def __init__(self, pod: Pod, order: int, now: int, listed: bool = False) -> None:
        """A pod that is found in a list has been waiting since before we knew of it."""
        self.pod = pod
        self.order = order
        self.arrival = min(now, pod.created or now) if listed else now
        self.heard_at = now
        self.watched = False  # The watch has shown it, and not only the webhook.
        self.submitted = False  # The policy has been told of its arrival.
        self.waited = listed
        self.unmodelled = ""  # Why only kube-scheduler can tell where it may run, if so.
        self.binding_failed = False

        self.state = State.UNQUEUED
        self.job: Job | None = None  # While it is queued, or has a node.
        self.node = ""  # While it is assigned, binding or nominated.
        self.assigned_at = 0
        self.passed_at: int | None = None  # When `filter` last let it go to that node.
        self.backoff = Backoff()

        self.hold: Hold | None = None  # Our last answer, if that was a hold.
        self.doubt: Doubt | None = None
        self.trusted_until = 0  # Until then, kube-scheduler is right about what has room.
        self.wake_mark = ""  # That of our last wake-up.
        self.woken = False  # That wake-up was for this node, and the pod has not passed since.

    @property
    def was_tried(self) -> bool:
        """Whether it waits in kube-scheduler's queue, and so has not come from behind a gate."""
        return bool(self.pod.scheduler_said)

    # Transitions.

    def enqueue(self, job: Job) -> None:
        self._move("enqueue")
        self.job, self.submitted = job, True

    def assign(self, node: str, now: int) -> None:
        self._move("assign")
        self._take(node, now)

    def nominate(self, job: Job, node: str, now: int) -> None:
        self._move("nominate")
        self.job = job
        self._take(node, now)

    def mark_passed(self, to_its_node: bool, now: int) -> None:
        """`filter` has let the pod through."""
        self.hold = self.doubt = None
        self.woken = False
        if to_its_node:
            self.passed_at = now
            if self.state is State.ASSIGNED:
                self._move("mark_passed")

    def withdraw(self) -> None:
        """It has left the queue, or given its room back."""
        self._move("withdraw")
        self.job = self.passed_at = None
        self.node, self.woken = "", False
        if self.backoff.everywhere:  # A nomination only interrupted it.
            self._move("back_off")

    def back_off(self) -> None:
        """Keep it out of the queue until it is offered a node, or its backoff expires."""
        # kube-scheduler offers a member of a PodGroup nothing while we hold the one before it.
        self.backoff = self.backoff.out_of_the_queue(gets_offers=not self.pod.has_native_group)
        if self.state is not State.BACKOFF:
            self._move("back_off")

    def end_backoff(self, nodes: frozenset[str]) -> None:
        """It may be queued again, and may use these of the nodes that it was kept off."""
        self.backoff = self.backoff._replace(everywhere=False, nodes=self.backoff.nodes - nodes)
        if self.state is State.BACKOFF:
            self._move("end_backoff")

    def close(self) -> None:
        self._move("close")

    # News that leaves its state as it is.

    def update(self, pod: Pod, unmodelled: str) -> None:
        self.pod, self.unmodelled = pod, unmodelled
        if pod.binding_failed or self.binding_failed:
            self.mark_binding_failed()

    def mark_binding_failed(self) -> None:
        """For good: kube-scheduler tries it again and again, and each try looks like the first."""
        self.binding_failed, self.unmodelled = True, "binding it to a node has failed"

    def change_node(self, node: str) -> None:
        self.node = node

    def mark_watched(self) -> None:
        self.watched = True

    def mark_waited(self) -> None:
        self.waited = True

    def change_cluster(self, job: Job | None) -> None:
        """A new policy has taken over. `job` holds the pod's room there, if it has a node."""
        self.job, self.submitted = job, False

    def set_backoff(self, backoff: Backoff) -> None:
        """Change which nodes it is kept off, or for how long."""
        assert backoff.everywhere == self.backoff.everywhere
        self.backoff = backoff

    def mark_held(self, hold: Hold) -> None:
        self.hold, self.waited = hold, True

    def forget_hold(self) -> None:
        self.hold = None

    def start_doubt(self, node: str, now: int) -> None:
        self.doubt = self.doubt or Doubt(node, now)

    def end_doubt(self) -> None:
        self.doubt = None

    def trust_scheduler(self, until: int) -> None:
        self.doubt, self.trusted_until = None, until

    def mark_woken(self, mark: str) -> None:
        self.wake_mark, self.woken = mark, bool(self.node)

    def forget_wake(self) -> None:
        self.wake_mark = ""

    def _take(self, node: str, now: int) -> None:
        self.node, self.assigned_at, self.doubt = node, now, None

    def _move(self, transition: str) -> None:
        sources, target = TRANSITIONS[transition]
        if self.state not in sources:
            raise TransitionError(f"{self.pod.title} is {self.state}, so it cannot {transition}")
        self.state = target
