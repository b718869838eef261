"""A pending pod is one of ours between its creation and its binding.

It is in one named state, and only the cycle moves it. Most pods go from unqueued through queued and
assigned to binding, and leave the cache once they are bound. A hold is not a state but an answer.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from extender.kube.marks.names import GATE
from extender.kube.objects.pods import Pod
from extender.scheduling.contenders import Contender
from extender.scheduling.reasons import HoldReason
from extender.scheduling.refusal import WakeRefusal
from policies.core.amounts import SECOND
from policies.core.model import Job
from policies.core.scaling.asking import Ground

FIRST_BACKOFF = 60 * SECOND  # It doubles with each miss, so a pod that can never run costs little.
MAX_DOUBLINGS = 6
GUESSES = 2  # After this many misses, only an offer brings a pod back into the queue.


class State(StrEnum):
    # The policy does not have the pod. It is new, has no size, is backing off or is "unmodelled"
    # (we cannot foresee where it may run), or the extender holds no pod just now.
    UNQUEUED = "unqueued"
    QUEUED = "queued"  # It is in the policy's queue.
    ASSIGNED = "assigned"  # The policy gave it a node, where its room is reserved.
    BINDING = "binding"  # `filter` has let it go to that node.
    NOMINATED = "nominated"  # kube-scheduler chose its node, by preemption. The room is its own.


# Each transition has the states that it leads from, and the one that it leads to. A test holds the
# diagram in docs/decision.md to this table.
TRANSITIONS = {
    "enqueue": ([State.UNQUEUED], State.QUEUED),
    "assign": ([State.QUEUED], State.ASSIGNED),
    "begin_binding": ([State.ASSIGNED], State.BINDING),
    "nominate": ([State.UNQUEUED], State.NOMINATED),
    "withdraw": ([State.QUEUED, State.ASSIGNED, State.BINDING, State.NOMINATED], State.UNQUEUED),
}


class TransitionError(Exception):
    """This is a fault of ours. The extender then lets pods through, and reads the API again."""


class Hold(NamedTuple):
    """`filter` turned down every node that kube-scheduler offered the pod."""

    reason: HoldReason
    at: int
    version: str  # The copy of the pod that was offered had this resource version.
    offered: tuple[str, ...]
    lack: str = ""  # The message said this, since the pod's gang lacked something other than room.


class Doubt(NamedTuple):
    """kube-scheduler offered a node that looks full to us, so one of us is behind."""

    node: str
    since: int


class GivingWay(NamedTuple):
    """A pod has left room on this node alone, since another scheduler might take it."""

    node: str
    to: Contender
    since: int
    until: int
    judged_at: int


class Backoff(NamedTuple):
    """A backoff is what kube-scheduler has shown by not offering the nodes that we expected."""

    nodes: frozenset[str] = frozenset()  # The pod is kept off these,
    everywhere: bool = False  # or out of the queue altogether,
    until: int | None = None  # until this time.
    misses: int = 0
    samples: int = 0  # This many sampled offers lacked its node.

    def avoiding(self, nodes: Iterable[str], now: int) -> "Backoff":
        return self._replace(nodes=self.nodes.union(nodes), until=self.until or now + FIRST_BACKOFF)

    def after_a_miss(self, now: int) -> "Backoff":
        pause = FIRST_BACKOFF << min(self.misses, MAX_DOUBLINGS)
        return self._replace(until=now + pause, misses=self.misses + 1)

    def out_of_the_queue(self, gets_offers: bool) -> "Backoff":
        awaits_an_offer = gets_offers and self.misses >= GUESSES
        return self._replace(everywhere=True, until=None if awaits_an_offer else self.until)

    def after_an_offer(self, nodes: frozenset[str]) -> "Backoff":
        return self._replace(everywhere=False, nodes=self.nodes - nodes)

    def after_a_sample(self) -> "Backoff":
        return self._replace(samples=self.samples + 1)

    def due_at(self, time: int) -> "Backoff":
        return self._replace(until=time)

    def expired(self) -> "Backoff":
        """Remember only the misses, so that the next backoff is longer."""
        return Backoff(misses=self.misses)


NO_BACKOFF = Backoff()


@dataclass(slots=True, eq=False)
class PendingPod:
    # These are facts. Whoever learns one writes it, and tells the cache if the cycle must act.
    pod: Pod
    order: int
    arrival: int
    heard_at: int
    waited: bool = False  # It did not get a node at once.
    watched: bool = False  # The watch has shown it, and not only the webhook.
    unknown: str = ""  # If only kube-scheduler can tell where it may run, this says why.
    uncounted: tuple[str, ...] = ()  # DRA may meet these requests with devices we cannot count.
    claim_due: int = 0  # One of its resource claims is not there, and may be made until then.
    tie: str = ""  # If that depends on where other pods run, this says why.
    is_early: bool = False  # It was offered nodes before a member that must be bound first.
    binding_failed: bool = False
    backoff: Backoff = NO_BACKOFF
    hold: Hold | None = None  # This is our last answer, if that was a hold.
    doubt: Doubt | None = None
    way: GivingWay | None = None  # This stays once it is over, so that patience has an end.
    refusal: WakeRefusal | None = None  # The API server answered its last wake-up with this.
    cannot_signal: bool = False  # The API server has refused its signal to the autoscaler.
    trusted_until: int = 0  # Until then, kube-scheduler is right about what has room.

    # Only the cycle writes the rest.
    state: State = State.UNQUEUED
    job: Job | None = None  # It has a job unless it is unqueued.
    is_tied: bool = False  # We model its ties, as we do for the members that a gang needs.
    submitted: bool = False  # The policy has been told of its arrival.
    node: str = ""  # It has a node while it is assigned, binding or nominated.
    assigned_at: int = 0
    passed_at: int | None = None  # `filter` last let it go to that node then.
    awaits_devices: bool = False  # It or its gang has room, but a claim has yet to be freed.
    wake_mark: str = ""  # Our last wake-up had this mark.
    woken: bool = False  # That wake-up was for this node, and the pod has not passed since.
    ground: Ground | None = None  # If it asks an autoscaler for a node, this says why.

    @property
    def unmodelled(self) -> str:
        """Say why we cannot foresee where it may run, if we cannot."""
        return self.unknown or ("" if self.is_tied else self.tie)

    @property
    def was_tried(self) -> bool:
        """Say whether it waits in kube-scheduler's queue, and so has not come through a gate."""
        return bool(self.pod.scheduler_said)

    @property
    def is_gated(self) -> bool:
        return GATE in self.pod.gates

    @property
    def cannot_be_woken(self) -> bool:
        return self.refusal is not None and self.refusal.is_total

    @property
    def is_stuck_at_its_gate(self) -> bool:
        return self.cannot_be_woken and self.is_gated

    @property
    def waits_for_a_refused_wake(self) -> bool:
        """Say whether it has room, or has lost it, and we cannot tell kube-scheduler to try it."""
        is_due = self.is_gated or self.state is State.ASSIGNED or self.is_backing_off
        return self.cannot_be_woken and is_due

    @property
    def is_backing_off(self) -> bool:
        """Say whether it is kept out of the queue. A nomination interrupts that."""
        return self.backoff.everywhere and self.state is State.UNQUEUED

    def enqueue(self, job: Job) -> None:
        self._move("enqueue")
        self.job, self.submitted = job, True

    def assign(self, node: str, now: int) -> None:
        self._move("assign")
        self.node, self.assigned_at, self.doubt = node, now, None

    def begin_binding(self) -> None:
        self._move("begin_binding")

    def nominate(self, job: Job, node: str, now: int) -> None:
        self._move("nominate")
        self.job, self.node, self.assigned_at, self.doubt = job, node, now, None

    def withdraw(self) -> None:
        """The pod has left the queue, or has given its room back."""
        self._move("withdraw")
        self.job = self.passed_at = self.way = None
        self.node, self.woken = "", False

    def _move(self, transition: str) -> None:
        sources, target = TRANSITIONS[transition]
        if self.state not in sources:
            raise TransitionError(f"{self.pod.title} is {self.state}, so it cannot {transition}")
        self.state = target
