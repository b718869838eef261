"""Everything that the extender knows. All but the durations can be read from the API again."""

from collections import OrderedDict
from collections.abc import Sequence

from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import Concerns, References
from extender.scheduling.assignments import Assignments
from extender.scheduling.filter import Filter, FilterArgs, FilterResult
from extender.scheduling.journal import Journal
from extender.scheduling.outbox import Outbox
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.pool import Pool
from extender.scheduling.settings import Settings
from extender.scheduling.timers import Timers
from extender.scheduling.wakeups import Wakeups
from policies.core.durations.estimator import Durations

TOMBSTONES = 20_000


class Cache:
    """Sorts each pod that the API shows: pending for us, bound, gone, or none of our business."""

    def __init__(
        self,
        settings: Settings,
        outbox: Outbox,
        journal: Journal,
        references: References,
        durations: Durations,
    ) -> None:
        self.pool = Pool(settings, references, durations)
        self.assignments = Assignments(self.pool, Wakeups(outbox), journal)
        self.timers = Timers(self.assignments)
        self.gated: dict[str, PendingPod] = {}  # Gated pods that the timers have yet to see.
        self._gone: OrderedDict[str, int] = OrderedDict()  # A late offer must not revive a pod.

    def see_pod(self, pod: Pod, listed: bool = False) -> None:
        pending = self.assignments.pending.get(pod.uid)
        if not pod.gates:
            self.gated.pop(pod.uid, None)
        if pod.node and (pod.finished or pod.uid not in self._gone):
            self.assignments.rosters.see_placed(pod)
        if pod.finished or (pod.deleting and not pod.node):
            if pod.uid not in self._gone and (listed or pod.uid not in self.pool.bound):
                self.pool.remember(pod)
            self.forget_pod(pod.uid, teaches=not (listed or pod.interrupted))
        elif pod.uid in self._gone:
            return
        elif pod.node and pending:
            self.assignments.close(pending, bound=pod)
        elif pod.node:
            self.pool.bind(pod)
        elif pending:
            pending.mark_watched()
            if not pod.gated_by_others:  # Gates are only ever lifted, so such a copy is old.
                self.assignments.update(pending, pod)
        elif self._waits_for_us(pod):
            pending = self.assignments.admit(pod, listed)
            pending.mark_watched()
            if pod.gates:
                self.gated[pod.uid] = pending

    def forget_pod(self, uid: str, teaches: bool) -> None:
        """Its time until now `teaches` nothing if it was cut short, or ended while we were away."""
        self.gated.pop(uid, None)
        if pending := self.assignments.pending.get(uid):
            self.assignments.close(pending)
        elif uid in self.pool.bound:
            self.pool.unbind(uid, teaches=teaches)
        self._gone[uid] = self.pool.cluster.now
        if len(self._gone) > TOMBSTONES:
            _, gone_at = self._gone.popitem(last=False)
            self.pool.past.note_forgotten(gone_at)

    def delete_pod(self, pod: Pod) -> None:
        if pod.succeeded:
            self.assignments.rosters.see_placed(pod)
        self.forget_pod(pod.uid, teaches=not pod.interrupted)
        self.assignments.rosters.forget(pod.uid)

    def replace_pods(self, pods: Sequence[Pod]) -> None:
        """A pod that only the webhook has shown may be newer than the list, so it stays."""
        known = [uid for uid, each in self.assignments.pending.items() if each.watched]
        listed, rosters = {pod.uid for pod in pods}, self.assignments.rosters
        for uid in sorted({*known, *self.pool.bound} - listed):
            self.forget_pod(uid, teaches=False)
        for uid in sorted({*rosters.placed_uids()} - listed):
            rosters.forget(uid)
        for pod in sorted(pods, key=lambda pod: pod.created or 0):
            self.see_pod(pod, listed=True)

    def reconsider(self, concerns: Concerns, regroup: bool) -> None:
        """We have news of an object that these pods refer to. It may `regroup` the bound ones."""
        self.assignments.reconsider(concerns)
        if regroup:
            for pod in self.pool.regroup(concerns):
                self.assignments.rosters.see_placed(pod)

    def replace_nodes(self, nodes: Sequence[NodeInfo]) -> None:
        for name in sorted({*self.pool.nodes, *self.pool.outside} - {n.name for n in nodes}):
            self.pool.remove_node(name)
        for info in nodes:
            self.pool.set_node(info)

    def filter(self, args: FilterArgs) -> FilterResult:
        """A pod that the watch has yet to show is admitted now. One that is not ours passes."""
        pending = self.assignments.pending.get(args.pod.uid)
        if not args.nodes or not (pending or self._waits_for_us(args.pod)):
            return FilterResult(args.nodes)
        pending = pending or self.assignments.admit(args.pod)
        self.timers.note_offer(pending)
        return Filter(self.assignments, pending, args).answer()

    def _waits_for_us(self, pod: Pod) -> bool:
        return (
            pod.scheduler == self.pool.settings.scheduler_name
            and not (pod.node or pod.deleting or pod.finished or pod.gated_by_others)
            and pod.uid not in self._gone
            and pod.uid not in self.pool.bound
        )
