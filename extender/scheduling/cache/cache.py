"""The cache holds all that the extender knows. All but the durations can be read from the API."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import Concerns, References
from extender.scheduling.cache.devices import CONTROLLER_LAG, LiveDevices
from extender.scheduling.cache.gangs import LiveGangs
from extender.scheduling.cache.gated_by_others import GatedByOthers
from extender.scheduling.cache.live_gang import LiveGang
from extender.scheduling.cache.news import Afresh, News, Pods
from extender.scheduling.cache.pool import Pool
from extender.scheduling.cache.strays import Strays
from extender.scheduling.contenders import Contenders
from extender.scheduling.journal import Journal
from extender.scheduling.lag import Lag
from extender.scheduling.metrics import Outcome
from extender.scheduling.outbox import Outbox
from extender.scheduling.pending_pod import Backoff, GivingWay, PendingPod, State
from extender.scheduling.refusal import WakeRefusal
from extender.scheduling.settings import Settings
from policies.core.amounts import Amounts, at_least_zero, fits, minus, plus
from policies.core.durations.estimator import Durations
from policies.core.model import AllowedNodes

TOMBSTONES = 20_000


class Cache:
    """The cache sorts each pod that the API shows: pending for us, bound, gone, or not ours."""

    def __init__(
        self,
        settings: Settings,
        outbox: Outbox,
        journal: Journal,
        references: References,
        durations: Durations,
    ) -> None:
        self.outbox = outbox
        self.journal = journal
        self.pool = Pool(settings, references, durations)
        self.pending: dict[str, PendingPod] = {}  # The key is the UID, which also names the job.
        self.reserved: dict[str, Pods] = {}  # Each node has the pods that are on their way to it.
        self.gangs = LiveGangs(self.pool)
        self.devices = LiveDevices(self.pool, self.pending)
        self.freeing: Pods = {}  # These pods await devices.
        self.gated_by_others = GatedByOthers()
        self.strays = Strays(outbox.signals)
        self.contenders = Contenders()
        self.giving_way: dict[str, GivingWay] = {}  # The pods with these UIDs do so now.
        self.gangs_giving_way: dict[LiveGang, GivingWay] = {}  # A member of each does.
        self.let_in: dict[str, int] = {}  # Each of these contenders took such a pod's room then.
        self.lag = Lag()
        self.news = News()
        self.enforcing = False  # Otherwise no pod stays in the policy's queue.
        self._gone: OrderedDict[str, int] = OrderedDict()  # A late offer must not revive a pod.

    @property
    def now(self) -> int:
        return self.pool.cluster.now

    # The watches bring these facts.

    def see_pod(self, pod: Pod, listed: bool = False) -> None:
        self._sort(pod, listed)
        if pod.scheduler == self.pool.settings.scheduler_name and pod.uid not in self.pending:
            self.strays.see(pod)

    def _sort(self, pod: Pod, listed: bool) -> None:
        pending = self.pending.get(pod.uid)
        self.gated_by_others.drop(pod.uid)
        if pod.node and not (pod.finished or pod.uid in self._gone):
            pod = self.devices.as_bound(pod)
        if pod.node and (pod.finished or pod.uid not in self._gone):
            self.gangs.see_placed(pod)
        if pod.finished or (pod.deleting and not pod.node):
            if pod.uid not in self._gone and (listed or pod.uid not in self.pool.bound):
                self.pool.remember(pod)
            self._forget_pod(pod.uid, teaches=not (listed or pod.interrupted))
        elif pod.uid in self._gone:
            return
        elif pod.node and pending:
            self.remove(pending, bound=pod)
        elif pod.node:
            self.pool.bind(pod)
            if pod.uid in self.contenders:
                self._note_contender_bound(pod)
        elif pending:
            pending.watched = True
            if not pod.gated_by_others:  # Gates are only ever lifted, so such a copy is old.
                self.update(pending, pod)
        elif self.waits_for_us(pod):
            pending = self.admit(pod, listed)
            pending.watched = True
            if pod.gates:
                self.news.gated[pending] = None
        elif pod.scheduler != self.pool.settings.scheduler_name:
            if not pod.gates and pod.uid not in self.pool.bound:
                self.contenders.see(self.devices.as_waiting(pod).pod, self.now)
        elif pod.gated_by_others:
            self.gated_by_others.add(pod, self.pool.group_of(pod))

    def delete_pod(self, pod: Pod) -> None:
        self.gated_by_others.drop(pod.uid)
        self.strays.drop(pod.uid)
        if pod.succeeded:
            self.gangs.see_placed(pod)
        self._forget_pod(pod.uid, teaches=not pod.interrupted)
        self.gangs.forget(pod.uid)

    def replace_pods(self, pods: Sequence[Pod]) -> None:
        """Take in a list. A pod that only the webhook has shown may be newer, so it stays."""
        known = [uid for uid, each in self.pending.items() if each.watched]
        listed = {pod.uid for pod in pods}
        self.gated_by_others.clear()
        self.strays.clear()
        for uid in sorted({*known, *self.pool.bound, *self.contenders} - listed):
            self._forget_pod(uid, teaches=False)
        for uid in sorted({*self.gangs.placed_uids()} - listed):
            self.gangs.forget(uid)
        for pod in sorted(pods, key=lambda pod: pod.created or 0):
            self.see_pod(pod, listed=True)

    def replace_nodes(self, nodes: Sequence[NodeInfo]) -> None:
        for name in sorted({*self.pool.nodes, *self.pool.outside} - {n.name for n in nodes}):
            self.remove_node(name)
        for info in nodes:
            self.set_node(info)

    def set_node(self, info: NodeInfo) -> None:
        info = self.pool.references.devices.with_devices(info)
        if info != self.pool.info_of(info.name):
            self.pool.set_node(info)
            self.devices.note_node(info.name)

    def remove_node(self, name: str) -> None:
        self.pool.remove_node(name)
        self.devices.note_node(name)

    def sync_devices(self) -> None:
        """Count afresh the nodes and pods on which DRA's news bears."""
        for uid in self.devices.sync_nodes(self.enforcing):
            if pending := self.pending.get(uid):
                self.update(pending, pending.pod)
                self.news.gated[pending] = None
            elif pod := self.devices.claimants.get(uid):
                self._sort(pod, listed=False)
        self.devices.sync_claims()

    def reconsider(self, concerns: Concerns, regroup: bool = False) -> None:
        """Note a change that these pods depend on. It may `regroup` the bound ones too."""
        for pending in self.pending.values():
            if concerns(pending.pod):
                self.update(pending, pending.pod)
        if regroup:
            for pod in self.pool.regroup(concerns):
                self.gangs.see_placed(pod)

    def set_enforcing(self, enforcing: bool) -> None:
        if enforcing != self.enforcing:
            self.enforcing = enforcing
            self.news.dirty.update(dict.fromkeys(self.pending.values()))
            if enforcing:
                self.pool.cluster.free_all()
                self.strays.renew()

    # Pending pods come, change and go.

    def waits_for_us(self, pod: Pod) -> bool:
        return (
            pod.scheduler == self.pool.settings.scheduler_name
            and not (pod.node or pod.deleting or pod.finished or pod.gated_by_others)
            and pod.uid not in self._gone
            and pod.uid not in self.pool.bound
        )

    def admit(self, pod: Pod, listed: bool = False) -> PendingPod:
        """Add a pending pod. One that is found in a list has waited since before we knew of it."""
        now = self.now
        arrival = min(now, pod.created or now) if listed else now
        pending = PendingPod(pod, next(self.pool.orders), arrival, heard_at=now, waited=listed)
        self.pending[pod.uid] = pending
        self.update(pending, pod)
        return pending

    def update(self, pending: PendingPod, pod: Pod) -> None:
        """Note a new copy of the pod, and work out again whether we can foresee its nodes."""
        if pending.is_stuck_at_its_gate and not pod.gates:  # Someone else may have lifted it.
            assert pending.refusal
            self.note_refusal(pending, pending.refusal._replace(is_total=False))
        needs = self.devices.as_waiting(pod, pending)
        pod, reach = needs.pod, self.pool.references.reach_of(pod)
        if reach.terms != pod.constraints.volumes:
            pod = replace(pod, constraints=pod.constraints._replace(volumes=reach.terms))
        pending.pod, pending.unknown = pod, needs.unknown or reach.unknown or pod.unmodelled
        pending.uncounted = needs.uncounted
        awaits_a_claim = needs.lacks_a_claim and not pod.daemon  # The policy never holds a daemon.
        pending.claim_due = pending.heard_at + CONTROLLER_LAG if awaits_a_claim else 0
        pending.tie = self._tie_of(pod)
        self.pool.neighbours.see_waiting(pod)
        if (pod.rules.away or pod.rules.near) and self.pool.references.may_be_in_a_gang(pod):
            # Room for which a gang preempts is kept from its own priority too.
            self.pool.neighbours.see_member(pod, pod.priority + self.pool.outranks_any(pod))
        if pod.binding_failed or pending.binding_failed:
            self.note_failed_binding(pending)
        self.pool.want(pod, needs.uncounted)
        blocked = needs.unknown if needs.lacks_a_claim else ""
        blocked = reach.unknown if reach.is_nowhere else blocked
        is_a_new_gang = self.gangs.see_pending(pending, blocked)
        self.note_change(pending)
        if is_a_new_gang:  # Pods of its group that state no minimum may be waiting already.
            self.reconsider(pod.seems_grouped_with)

    def _tie_of(self, pod: Pod) -> str:
        """Say why the pod's nodes depend on where other pods are, if they do."""
        neighbours = self.pool.neighbours
        if own := pod.rules.in_words:
            return own
        if neighbours.keeps_away(pod):
            return "a running pod has anti-affinity to it"
        if neighbours.could_shut_out_a_gang(pod):
            return "a waiting gang has affinity or anti-affinity to it"
        return ""

    def remove(self, pending: PendingPod, bound: Pod | None = None) -> None:
        """Drop a pod that waits no more. One that was bound to its own node keeps its job there."""
        job, pool, uid = pending.job, self.pool, pending.pod.uid
        is_as_planned = (
            job and job.node and bound and bound.node == pending.node and pool.is_job_of(job, bound)
        )
        if job and not is_as_planned:
            pool.cluster.withdraw(job)
        otherwise = Outcome.BOUND_ELSEWHERE if bound else Outcome.REVOKED
        has_no_size = bound and bound.node == pending.node and not bound.requests
        self.end_reservation(pending, Outcome.KEPT if is_as_planned or has_no_size else otherwise)
        self.gangs.drop_pending(pending)
        pool.cluster.end_aside(uid)
        del self.pending[uid]
        self.news.forget(pending)
        self.giving_way.pop(uid, None)
        self.freeing.pop(pending, None)
        if pending.wake_mark:
            self.outbox.cancel(uid)
        self.outbox.signals.cancel(uid)
        if bound:
            pool.bind(bound, job if is_as_planned else None)
            self.journal.bound(pending)
        else:
            self.devices.forget(uid)
        pool.neighbours.drop_waiting(uid)

    # Offers and timers bring these facts.

    def note_change(self, pending: PendingPod) -> None:
        self.news.dirty[pending] = None
        self.gangs.touch(pending)

    def note_giving_way(self, pending: PendingPod, way: GivingWay) -> None:
        pending.way = self.giving_way[pending.pod.uid] = way

    def note_failed_binding(self, pending: PendingPod) -> None:
        """Note it for good: kube-scheduler tries again, and each try looks like the first."""
        pending.binding_failed, pending.unknown = True, "binding it to a node has failed"

    def note_refusal(self, pending: PendingPod, refusal: WakeRefusal | None) -> None:
        """Keep a pod out of the queue while its gate cannot be lifted, or it would idle room.

        Two kinds of pod keep their room until the timers take it. kube-scheduler may well try one
        that has no gate unasked, and the rest of a member's gang may be starting.
        """
        was_stuck, pending.refusal = pending.is_stuck_at_its_gate, refusal
        self.news.asking[pending] = None
        if pending.is_stuck_at_its_gate:
            gang = self.gangs.governing(pending)
            pods = (member.pending for member in gang.members.values()) if gang else ()
            if not any(each.node and not each.is_stuck_at_its_gate for each in pods):
                self.note_miss(pending, Outcome.REFUSED)
                self.note_change(pending)
        elif was_stuck and pending.is_backing_off:
            pending.backoff = pending.backoff.expired()
            self.note_change(pending)

    def note_refused_signal(self, pending: PendingPod) -> None:
        pending.cannot_signal = True
        self.news.gated[pending] = self.news.asking[pending] = None

    def note_miss(
        self,
        pending: PendingPod,
        outcome: Outcome,
        only: frozenset[str] | None = None,
        leaves_the_queue: bool = False,
    ) -> None:
        """Note that kube-scheduler did not go along, which keeps the pod off its node a while."""
        backoff = pending.backoff
        if pending.is_stuck_at_its_gate:  # It is the API server that did not.
            pending.backoff = Backoff(everywhere=True, misses=backoff.misses)
            self.news.afresh[pending] = Afresh(Outcome.REFUSED)
            return
        if pending.node:
            backoff = backoff.avoiding([pending.node], self.now)
        # If our patch never got through, that is not the pod's fault.
        is_blameless = is_wake_lost(pending, outcome)
        backoff = backoff.due_at(self.now) if is_blameless else backoff.after_a_miss(self.now)
        if leaves_the_queue:
            # kube-scheduler offers a PodGroup's member nothing while we hold the one before it.
            backoff = backoff.out_of_the_queue(gets_offers=not pending.pod.has_native_group)
        pending.backoff = backoff
        self.news.afresh[pending] = Afresh(outcome, only)

    # These keep the reserved room, of which kube-scheduler knows nothing.

    def reserve(self, pending: PendingPod) -> None:
        self.reserved.setdefault(pending.node, {})[pending] = None

    def unreserve(self, pending: PendingPod) -> None:
        del self.reserved[pending.node][pending]
        if not self.reserved[pending.node]:
            del self.reserved[pending.node]

    def end_reservation(self, pending: PendingPod, outcome: Outcome) -> None:
        if pending.node:
            self.journal.ended(pending, outcome)
            self.unreserve(pending)

    def fits_if_unreserved(self, pending: PendingPod, name: str) -> bool:
        """Say whether the pod fits the node as kube-scheduler sees it."""
        info, request = self.pool.nodes.get(name), self.pool.request_of(pending.pod)
        if info is None or request is None or not info.allows(pending.pod.constraints):
            return False
        return fits(request, self.room_without(name, self.reserved.get(name, ())))

    def room_without(self, name: str, reservations: Iterable[PendingPod]) -> Amounts:
        node = self.pool.cluster.nodes[name]
        room = minus(node.free, node.overdrawn) if node.overdrawn else node.free
        for pending in reservations:
            assert pending.job
            room = plus(room, pending.job.request)
        return at_least_zero(room)

    def allowed_nodes(self, pending: PendingPod) -> AllowedNodes:
        """A policy knows nothing of ties, so a member that starts alone has them applied here."""
        pool, pod = self.pool, pending.pod
        allowed = pool.allowed_nodes.of(pod.constraints, pending.backoff.nodes)
        gang = self.gangs.governing(pending) if pending.is_tied else None
        if gang is None or gang.starts_together:
            return allowed
        return pool.neighbours.open_to(pod.uid, allowed)

    def _note_contender_bound(self, pod: Pod) -> None:
        """Have the pods that give way on its node wait anew, since more may follow it there."""
        if pod.node in self.pool.nodes:
            self.contenders.note_binding(pod, self.now)
        else:
            self.contenders.drop(pod.uid)
        ways = {self.pending[u]: way for u, way in self.giving_way.items() if way.node == pod.node}
        for pending, way in ways.items():
            # A pod that has no reserved room begins with its next offer.
            pending.way = way._replace(since=self.now) if pending.state is State.ASSIGNED else None
        if ways:
            self.let_in[pod.uid] = self.now
            self.journal.gave_way(next(iter(ways)), pod)

    def _forget_pod(self, uid: str, teaches: bool) -> None:
        """Drop a pod. It `teaches` nothing if it was cut short, or ended while we were away."""
        self.contenders.drop(uid)
        self.let_in.pop(uid, None)
        self.devices.forget(uid)
        if pending := self.pending.get(uid):
            self.remove(pending)
        elif uid in self.pool.bound:
            self.pool.unbind(uid, teaches=teaches)
        self._gone[uid] = self.now
        if len(self._gone) > TOMBSTONES:
            _, gone_at = self._gone.popitem(last=False)
            self.pool.past.note_forgotten(gone_at)


def is_wake_lost(pending: PendingPod, outcome: Outcome) -> bool:
    """Say whether a pod was never offered because the patch that lifts its gate never landed."""
    return outcome is Outcome.NEVER_OFFERED and pending.is_gated and bool(pending.wake_mark)
