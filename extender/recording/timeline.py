"""A timeline tells what became of each pod and node. It is pieced together from a watch or dumps.

Times are the API server's, in whole seconds as it keeps them. Rounding every time down keeps
their order, so pods that followed each other on a node never seem to overlap.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from extender.kube.objects.constraints import CORDON, Selector, matches
from extender.kube.objects.dra.inventory import Concerned
from extender.kube.objects.kinds import DEVICE_CLASS, DRA_KINDS, Kind
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import References
from extender.recording.devices.claims import PodsClaim, SeenClaims, updated
from extender.recording.devices.supply import Supply
from extender.recording.node_lives import NodeLives, SeenNode
from extender.recording.seen import SeenPod
from policies.core.amounts import SECOND
from snugfit_common.duration import MAX_SECONDS
from snugfit_common.recording import RecordedFrom

# A pod holds its room until the kubelet reports its end, a little after its last container's.
# A report that is later than this was held up on its way to us.
LONGEST_REPORT = 30 * SECOND

_CONTROL_PLANE = ("node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master")


@dataclass(slots=True)
class Life:
    pod: Pod
    seen: int
    arrival: int | None  # This is its creation, or the lifting of other people's gates.
    started: int | None = None
    ended: int | None = None
    end_unseen: bool = False  # `ended` is only the last time that it was known to be there.
    has_our_mark: bool = False  # It has at some time shown that snugfit is its scheduler.
    is_lost: bool = False  # It went in a gap, so it may have run though no start was seen.
    asked: int | None = None  # It was last seen to become unschedulable, and so ask for a node.
    claims: tuple[PodsClaim, ...] = ()


class Timeline:
    def __init__(self, selector: Selector = (), source: RecordedFrom = RecordedFrom.DUMPS) -> None:
        self.selector, self.source = selector, source
        self.includes: Callable[[NodeInfo], bool] = bool  # A source may narrow the pool further.
        self.guessed_labels: set[str] = set()  # The source has garbled these keys, or their values.
        self.gaps: list[tuple[int, int]] = []  # Nothing was seen from each start to its end.
        self.unseen: list[str] = []  # Each names something that the source could not see.
        self.lives: dict[str, Life] = {}  # The keys are UIDs.
        self.began: int | None = None  # Dumps have no beginning: they reach as far back as a pod.
        self.residents: set[str] = set()  # These pods were bound when it began.
        self.ended_before: set[str] = set()  # These had finished by then.
        self.heard_until = 0  # A watch vouches for every pod up to this time.
        self.latest = 0
        self.nodes: dict[str, NodeInfo] = {}  # These nodes were in the pool at some time.
        self.outside: dict[str, dict[str, str]] = {}  # These never were. Each has its labels.
        self.pods_outside = 0  # So many more pods ran on them, whose lives were not kept.
        self.node_uids: set[str] = set()  # A watch notes them, to know the cluster again.
        self.left_at: dict[str, int] = {}
        self.fullest: set[str] = set()  # This is the pool when most of its nodes were open to pods.
        self.pool_changed = False
        self.references = References()
        self.supply, self.claims = Supply(), SeenClaims()
        self._unmeasured: list[Concerned] = []  # `supply` has yet to count these changes.
        self._unended: dict[str, Life] = {}  # Some may have ended since the last list.
        # This says of each node in the pool whether it is open.
        self.present: dict[str, bool] = {}
        self.most_open = -1
        self.node_lives = NodeLives()
        self.nodes_first_seen = self.nodes_last_seen = 0

    @property
    def end(self) -> int:
        """Return the close of the last second that was seen."""
        return max(self.latest, self.heard_until) + SECOND

    def begin(self, seen_pods: Sequence[SeenPod], now: int) -> None:
        """Take the first list of a watch."""
        self.began = now
        self.residents = {s.pod.uid for s in seen_pods if s.pod.node}
        self.ended_before = {s.pod.uid for s in seen_pods if s.pod.finished}
        self.list_pods(seen_pods, now)

    def list_after_gap(self, seen_pods: Sequence[SeenPod], now: int) -> None:
        """Take the first list after a time in which nothing was heard."""
        since, listed = self.end - SECOND, {seen.pod.uid for seen in seen_pods}
        unended = [life for life in self._unended.values() if life.ended is None]
        gated = [life for life in unended if life.pod.gated_by_others]
        self.heard_until = since
        self.list_pods(seen_pods, now)
        for life in unended:
            life.is_lost = life.pod.uid not in listed
        for life in gated:  # The gap must not pass for a wait for room.
            if not life.pod.gated_by_others:
                life.arrival = life.started or now
        if now > since:
            self.gaps.append((since, now))
            self.heard_until = now

    def add(self, life: Life) -> None:
        self.lives[life.pod.uid] = self._unended[life.pod.uid] = life

    def add_whole(self, life: Life) -> None:
        """Take a pod's whole life, from a source that looks back. It may correct an earlier one."""
        uid, began = life.pod.uid, self.began or 0
        self.lives[uid] = life
        if life.started and life.started <= began:
            self.residents.add(uid)
        self.ended_before.discard(uid)
        if life.ended is not None and life.ended <= began and not life.seen:
            self.ended_before.add(uid)

    def watch_pods(self, events: Iterable[tuple[bool, SeenPod]], now: int) -> None:
        """Take changes that have just happened. Each comes with whether it is a deletion."""
        for deleted, seen in events:
            known = self.lives.get(seen.pod.uid)
            has_asked = known and known.pod.wants_a_node
            life = self._update(seen, now, changed=now)
            if life.pod.wants_a_node and not has_asked:
                life.asked = now
            if life.ended is None and (deleted or _is_over(seen.pod)):
                stated = seen.pod.ended
                life.ended = stated if stated and now - stated > LONGEST_REPORT else now
        self.heard_until = now

    def list_pods(
        self, seen_pods: Sequence[SeenPod], now: int, covers: Callable[[Pod], bool] = bool
    ) -> None:
        """Take a list of all the pods that it `covers`.

        An undated change is put as early as can be.
        """
        for seen in seen_pods:
            known = self.lives.get(seen.pod.uid)
            last_seen = max(known.seen, self.heard_until) if known else 0
            life = self._update(seen, now, changed=last_seen)
            if life.ended is None and _is_over(seen.pod):
                life.ended = seen.pod.ended or max(seen.latest, last_seen)
                life.end_unseen = seen.pod.ended is None
        listed = {seen.pod.uid for seen in seen_pods}
        self._unended = {uid: life for uid, life in self._unended.items() if life.ended is None}
        for uid, life in self._unended.items():
            if uid not in listed and covers(life.pod):
                life.ended, life.end_unseen = max(life.seen, self.heard_until), True

    def watch_nodes(self, events: Iterable[tuple[bool, SeenNode]], now: int) -> None:
        last_look, self.nodes_last_seen = self.nodes_last_seen, now
        self.nodes_first_seen = self.nodes_first_seen or now
        before = self.present.copy()
        for deleted, info in events:
            name = info.name
            if not deleted and self.is_in_pool(info):
                self._admit(info)
                self.node_lives.see(info, last_look, now)
            elif name in self.present:
                del self.present[name]
                self.left_at[name] = now
                self.node_lives.remove(name, now, now)
            elif name not in self.nodes:
                self.outside[name] = info.labels
        self.pool_changed |= bool(before or 0 < last_look < now) and before != self.present
        if (open_now := sum(self.present.values())) > self.most_open:
            self.most_open, self.fullest = open_now, set(self.present)

    def list_nodes(self, nodes: Sequence[SeenNode], now: int) -> None:
        for name in self.present.keys() - {info.name for info in nodes}:
            del self.present[name]
            self.left_at[name] = max(self.nodes_last_seen, self.heard_until)
            self.node_lives.remove(name, self.nodes_last_seen, now)
            self.pool_changed = True
        self.watch_nodes([(False, info) for info in nodes], now)

    def watch_devices(
        self, kind: Kind[Any, Any], events: Sequence[tuple[bool, Any]], now: int
    ) -> None:
        """Take changes to one of `DEVICE_KINDS`. A class is never forgotten, as jobs need it."""
        if wishes := self.claims.of_kind.get(kind):
            wishes.see(events, now)
        if kind is DEVICE_CLASS:
            events = [(deleted, fact) for deleted, fact in events if not deleted]
        if kind in DRA_KINDS:
            self._unmeasured += self.references.observe_devices(kind, events)

    def list_devices(self, kind: Kind[Any, Any], facts: Sequence[Any], now: int) -> None:
        if wishes := self.claims.of_kind.get(kind):
            wishes.see_all(facts, now)
        if kind in DRA_KINDS:
            gone = [(True, fact) for fact in self.references.missing_from(kind, facts)]
            self.watch_devices(kind, [*gone, *((False, fact) for fact in facts)], now)

    def measure_devices(self) -> None:
        """Count the nodes' devices. Until every kind is listed, a tainted one might be counted."""
        self.supply.measure(self.references.devices, self._unmeasured)
        self._unmeasured.clear()

    def settle_claims(self) -> None:
        """Give the pods what their claims ask for, and then forget the claims that have gone."""
        for life in self.lives.values():
            if life.claims:
                # A claim cannot be replaced while a pod runs with it. Dumps are dated by their
                # pods, so the claim of a pod that still waits may seem to be from the future.
                time = life.started or life.ended or MAX_SECONDS * SECOND
                life.claims = tuple(self.claims.filled_in(each, time) for each in life.claims)
        for wishes in self.claims.of_kind.values():
            wishes.forget_the_gone(self.heard_until)

    def _update(self, seen: SeenPod, now: int, changed: int) -> Life:
        """Update a pod's life. `changed` is the time to give a change that bears none."""
        pod = seen.pod
        self.latest = max(self.latest, now)
        life = self.lives.get(pod.uid)
        if life is None:
            changed = pod.created or 0
            life = Life(pod, now, seen.ungated or pod.created)
            self.add(life)
        elif life.ended is not None or (life.pod.node and not pod.node):
            return life  # This is old news, since a pod's life never runs backwards.
        if life.pod.gated_by_others and not pod.gated_by_others:
            life.arrival = changed
        if pod.node and life.started is None:
            life.started = pod.started or changed
        life.pod, life.seen = pod, now
        life.has_our_mark |= seen.has_our_mark
        life.claims = seen.claims and updated(life.claims, seen.claims)
        return life

    def is_in_pool(self, info: NodeInfo) -> bool:
        if not self.includes(info):
            return False
        if self.selector:
            return matches(self.selector, info.labels)
        return not any(taint.key in _CONTROL_PLANE for taint in info.taints)

    def _admit(self, info: NodeInfo) -> None:
        name = info.name
        self.present[name] = CORDON not in info.taints
        self.outside.pop(name, None)
        self.left_at.pop(name, None)
        # A node is tainted as it starts, fails or drains. Keep it as it was when most welcoming.
        if len(info.taints) <= len(self.nodes.get(name, info).taints):
            self.nodes[name] = info


def _is_over(pod: Pod) -> bool:
    return pod.finished or (pod.deleting and not pod.node)
