"""The pool presents the API's nodes and bound pods as the policy's cluster.

Our pods are its jobs. All other pods shrink their node's capacity, so a node that runs only
DaemonSets is empty to the policy.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from itertools import count

from sortedcontainers import SortedDict

from extender.kube.objects.constraints import Constraints, matches
from extender.kube.objects.lineage import Lineage, lineage_of
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import Concerns, References
from extender.kube.objects.requests import Requests
from extender.scheduling.cache.allowed_nodes import AllowedNodesCache
from extender.scheduling.cache.ceilings import ANSWERS_KEPT, Ceiling, Ceilings
from extender.scheduling.cache.neighbours import LiveNeighbours
from extender.scheduling.cache.past import Past
from extender.scheduling.cache.resources import Resources, allocatable_of, as_amounts, job_request
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND, Amounts, at_least_zero, fits, minus
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.durations.estimator import Durations
from policies.core.model import AllowedNodes, Job, Node
from policies.core.policy import Policy
from snugfit_common.registry import choose

STUCK = 30 * SECOND  # A pod this far past its grace period has a finalizer, or a dead node.


class Pool:
    """The pool keeps the facts beside the cluster, since a new resource calls for a new cluster."""

    def __init__(self, settings: Settings, references: References, durations: Durations) -> None:
        self.settings = settings
        self.references = references
        self.nodes: dict[str, NodeInfo] = {}
        self.outside: dict[str, NodeInfo] = {}  # `--node-selector` leaves these nodes out.
        self.allowed_nodes = AllowedNodesCache(self.nodes, expects_taints=settings.scales_up)
        self.bound: dict[str, Pod] = {}  # The key is the UID, as it is for the jobs.
        self.residents: defaultdict[str, dict[str, Pod]] = defaultdict(dict)
        self.loose: dict[str, Requests] = {}  # No pod holds these allocated devices of a node.
        self.terminating: dict[str, int] = {}  # Each such pod's grace period ends then.
        self.changed_at: dict[str, int] = {}  # Each node's room last changed then.
        self.orders = count()
        _, self._policy_class, self._parameters = choose(settings.policy)
        self._resources = Resources(self._policy_class.spares_devices)
        self.past = Past(durations)
        self.neighbours = LiveNeighbours(self.bound, references.namespaces, self._is_running)
        self.cluster = Cluster(self._resources.counted, durations, self.neighbours)
        self.decider = self._new_decider()
        self.outgrown = True  # The cluster lacks a resource, and waits for `rebuild`.
        self._dirty: set[str] = set()  # A reservation may no longer hold on these nodes.
        self._newly_restricted = False
        self._when_empty = Ceilings(self._allowed, self._beside_daemons)
        self._by_evicting = Ceilings(self._allowed, self._after_evicting)
        self._fits_outside = lru_cache(ANSWERS_KEPT)(self._search_outside)
        self._priorities = SortedDict[int, int]()  # It counts the bound pods of each priority.

        self._jobs: dict[str, Job] = {}
        self._by_title: dict[str, Pod] = {}

    @property
    def policy(self) -> Policy:
        return self.decider.policy

    @property
    def mean_duration(self) -> int:
        return self.cluster.durations.mean

    def info_of(self, name: str) -> NodeInfo | None:
        """Return a node, whether or not it is in the pool."""
        return self.nodes.get(name) or self.outside.get(name)

    def request_of(self, pod: Pod) -> Amounts | None:
        return job_request(self.cluster.resources, self.settings, pod)

    def amounts(self, requests: Requests, pods: int = 1) -> Amounts:
        return as_amounts(self.cluster.resources, requests, pods)

    def allocatable(self, name: str) -> Amounts:
        return allocatable_of(self.cluster.resources, self.nodes[name])

    def job_of(self, pod: Pod, arrival: int, order: int, nodes: AllowedNodes = None) -> Job:
        lineage = self.lineage_of(pod)
        return Job(
            *(pod.uid, self.amounts(pod.requests), arrival, order, pod.priority, nodes),
            group=lineage.group,
            parent=lineage.parent,
            run=lineage.run,
            is_independent=lineage.is_independent,
            max_hold=pod.max_hold,
            stays=pod.replica,
            may_preempt=pod.may_preempt,
            template=pod.template,
            namespace=pod.namespace,
            estimate=pod.estimate,
            time_limit=pod.time_limit,
        )

    def lineage_of(self, pod: Pod) -> Lineage:
        return lineage_of(pod, self._by_title, self.references.jobs)

    def group_of(self, pod: Pod) -> str:
        return self.lineage_of(pod).group

    def running_job(self, uid: str) -> Job | None:
        return self._jobs.get(uid)

    def unlisted_of(self, pod: Pod) -> set[str]:
        """Return the resources that the pod requests, and that no node has ever listed."""
        return pod.requests.keys() - self._resources.counted

    def is_job_of(self, job: Job, pod: Pod) -> bool:
        """Say whether the pod is still as it was when the job was made."""
        now = self.lineage_of(pod)
        was = job.request, job.group, job.run, job.is_independent
        return was == (self.request_of(pod), now.group, now.run, now.is_independent)

    def are_outside(self, names: Iterable[str]) -> bool:
        return all(map(self.outside.__contains__, names))

    def with_room(self, pod: Pod, names: Iterable[str]) -> list[str]:
        """Return those of the nodes whose unreserved room the pod fits."""
        nodes, request = self.cluster.nodes, self.amounts(pod.requests)
        return [name for name in names if name in nodes and fits(request, nodes[name].free)]

    def outranks_any(self, pod: Pod) -> bool:
        """Say whether the pod could evict any other. kube-scheduler knows nothing of our pool."""
        return pod.may_preempt and self._priorities.bisect_left(pod.priority) > 0

    def could_preempt(self, pod: Pod) -> bool:
        """Say whether the pod could make room for itself on a node of the pool."""
        if not self.outranks_any(pod):
            return False
        victims = self._by_evicting.lowest_for(self.amounts(pod.requests), pod.constraints)
        return victims is not None and victims < pod.priority

    def ceilings_below(self, priority: int, request: Amounts) -> list[tuple[Node, Amounts]]:
        """Return the most room that evictions could give a request, the lowest victims first."""
        ceilings = self._by_evicting.below(priority, request)
        return [(self.cluster.nodes[name], room) for name, room in ceilings]

    def could_ever_hold(self, pod: Pod) -> bool:
        """Say whether the pod would fit some node of the pool that ran only its DaemonSets."""
        return self._when_empty.lowest_for(self.amounts(pod.requests), pod.constraints) is not None

    def could_hold_outside(self, pod: Pod) -> bool:
        """Say whether the pod would fit some node outside the pool, if that was empty."""
        return self._fits_outside(tuple(pod.requests.items()), pod.constraints)

    def take_changes(self) -> tuple[set[str], bool]:
        """Return the dirty nodes, and whether pods that could use every node no longer can."""
        changes = self._dirty, self._newly_restricted
        self._dirty, self._newly_restricted = set(), False
        return changes

    def set_node(self, info: NodeInfo) -> None:
        name = info.name
        self.neighbours.set_node(name, info.labels)
        if not matches(self.settings.node_selector, info.labels):
            self._leave_pool(name)
            if info != self.outside.get(name):
                self.outside[name] = info
                self._fits_outside.cache_clear()
                self._stamp(name)
        elif info != self.nodes.get(name):
            self._drop_outside(name)
            self.nodes[name] = info
            self._note_node(name)
            self._resources.note_node(info.allocatable)
            self._check_resources()
            self._resize(name)
            self._adopt_all(self.residents.get(name, {}).values())
            if node := self.cluster.nodes.get(name):
                self.cluster.reopen(node)

    def remove_node(self, name: str) -> None:
        self._drop_outside(name)
        self.neighbours.remove_node(name)
        self._leave_pool(name)
        self.changed_at.pop(name, None)

    def set_loose(self, name: str, devices: Requests) -> None:
        if devices != self.loose.get(name, {}):
            self.loose.pop(name, None)
            if devices:
                self.loose[name] = devices
            self._resize(name)
            self._note_room(name)

    def want(self, pod: Pod, uncounted: Iterable[str] = ()) -> None:
        """Note what a pod requests. No node need ever list the `uncounted` resources."""
        if self.settings.has_size(pod):
            self._resources.note_wanted(pod.requests)
            if self.settings.scales_up and not pod.node:
                self._resources.expect(pod.requests, uncounted)
            self._check_resources()

    def trim_resources(self, waiting: Iterable[Requests]) -> None:
        self._resources.trim(waiting)
        self._check_resources()

    def bind(self, pod: Pod, reserved: Job | None = None) -> None:
        """Count a pod against its node. `reserved` is the job that already holds its room there."""
        known = self.bound.get(pod.uid)
        if known and known.requests == pod.requests:
            if known.labels != pod.labels:
                self.neighbours.remove_bound(known)
                self._keep(pod)
                self.neighbours.add_bound(pod)
            elif known.grace_ends != pod.grace_ends:
                self._keep(pod)
            return
        resized = self._jobs.get(pod.uid)
        if known:
            self.unbind(pod.uid, finished=False)
        self._keep(pod)
        self._count(pod, 1)
        self.neighbours.add_bound(pod)
        self.want(pod)
        if reserved:
            self._jobs[pod.uid] = reserved
        elif self.settings.has_size(pod):
            self._adopt_all([pod])
        else:
            self._resize(pod.node)
        self._carry_over([resized] if resized else [])
        self._note_resident(pod)

    def unbind(self, uid: str, finished: bool = True, teaches: bool = True) -> None:
        pod = self.bound.pop(uid)
        del self.residents[pod.node][uid]
        if not self.residents[pod.node]:
            del self.residents[pod.node]
        self._count(pod, -1)
        self.neighbours.remove_bound(pod)
        self.terminating.pop(uid, None)
        if self._by_title.get(pod.title) is pod:
            del self._by_title[pod.title]
        job = self._jobs.pop(uid, None)
        if job is None:
            self._resize(pod.node)
        elif finished and not job.stays:
            self.cluster.finish(job, teaches)
            if teaches:
                self.past.note_end(pod, job, self.cluster.now)
        else:  # How long it ran says nothing about jobs, so the policy is not told.
            self.cluster.withdraw(job)
        self._note_resident(pod)

    def remember(self, pod: Pod) -> None:
        """Learn from a pod that ended without our seeing when."""
        if self.settings.has_size(pod):
            self.past.note_earlier(pod)
        if not self.outgrown:
            self.past.catch_up(self._earlier_job)

    def expect_no_end(self, uid: str) -> None:
        if (job := self._jobs.get(uid)) and not job.stays:
            self.cluster.expect_no_end(job)

    def regroup(self, concerns: Concerns) -> list[Pod]:
        """Put bound pods in their true groups, now that we know their owners. Return the pods."""
        pods = list(filter(concerns, self.bound.values()))
        for pod in pods:
            job = self._jobs.get(pod.uid)
            if job and job.node and not self.is_job_of(job, pod):
                node, self._jobs[pod.uid] = job.node, self.job_of(pod, job.arrival, job.order)
                self.cluster.withdraw(job)
                self.cluster.adopt(self._jobs[pod.uid], node, job.start)
                self._carry_over([job])
        return pods

    def rebuild(self) -> None:
        """Start a new cluster and policy from the facts. Every job of the old ones is void."""
        now = self.cluster.now
        self.past.durations.forget_running()
        self.neighbours.end_reservations()
        self.cluster = Cluster(self._resources.counted, self.past.durations, self.neighbours)
        self.cluster.set_time(now)
        self.decider = self._new_decider()
        self.outgrown = False
        void, self._jobs = self._jobs, {}
        self._when_empty = Ceilings(self._allowed, self._beside_daemons)
        self._by_evicting = Ceilings(self._allowed, self._after_evicting)
        for name in self.nodes:
            self._when_empty.stale[name] = self._by_evicting.stale[name] = None
            self._resize(name)
        self.past.catch_up(self._earlier_job)
        for start, end, requests in self.past.executions():
            self.policy.job_ran_earlier(self.amounts(requests), start, end)
        self._adopt_all(self.bound.values())
        self._carry_over(void.values())

    def _leave_pool(self, name: str) -> None:
        if self.nodes.pop(name, None):
            self._note_node(name)
            if name in self.cluster.nodes:
                self.cluster.remove_node(name)
            for uid in self.residents.get(name, ()):
                self._jobs.pop(uid, None)

    def _drop_outside(self, name: str) -> None:
        if self.outside.pop(name, None):
            self._fits_outside.cache_clear()

    def _search_outside(self, requests: Iterable[tuple[str, int]], wishes: Constraints) -> bool:
        return any(info.could_hold(requests, wishes) for info in self.outside.values())

    def _carry_over(self, replaced: Iterable[Job]) -> None:
        """The API does not show that a pod may have stalled, so its new job must be told."""
        for old in replaced:
            if old.held_up_until is not None and (job := self._jobs.get(old.name)):
                self.cluster.note_held_up(job, old.held_up_until)

    def _new_decider(self) -> Decider:
        return Decider(
            self.cluster,
            self._policy_class,
            self.settings.options,
            ends_standstills=True,
            parameters=self._parameters,
        )

    def _is_running(self, uid: str) -> bool:
        return uid in self._jobs

    def _earlier_job(self, pod: Pod) -> Job:
        return self.job_of(pod, 0, 0)

    def _check_resources(self) -> None:
        self.outgrown |= self._resources.counted != self.cluster.resources

    def _keep(self, pod: Pod) -> None:
        self.bound[pod.uid] = self.residents[pod.node][pod.uid] = self._by_title[pod.title] = pod
        if pod.grace_ends:
            self.terminating[pod.uid] = pod.grace_ends

    def _count(self, pod: Pod, change: int) -> None:
        self._priorities[pod.priority] = self._priorities.get(pod.priority, 0) + change
        if not self._priorities[pod.priority]:
            del self._priorities[pod.priority]

    def _note_node(self, name: str) -> None:
        self._newly_restricted |= self.allowed_nodes.note(name)
        self.neighbours.note_change()  # A member that starts alone has a list of its nodes.
        self._dirty.add(name)
        for ceilings in self._when_empty, self._by_evicting:
            if name in self.nodes:
                ceilings.stale[name] = None
            else:
                ceilings.drop(name)
        self._stamp(name)

    def _note_resident(self, pod: Pod) -> None:
        if pod.daemon and pod.node in self.nodes:
            self._when_empty.stale[pod.node] = None
        self._note_room(pod.node)

    def _note_room(self, name: str) -> None:
        if name in self.nodes:
            self._by_evicting.stale[name] = None
        self._stamp(name)

    def _stamp(self, name: str) -> None:
        if self.info_of(name):
            self.changed_at[name] = self.cluster.now

    def _resize(self, name: str) -> None:
        if self.outgrown or name not in self.nodes:
            return
        capacity = self._capacity(name, less=lambda pod: not self.settings.has_size(pod))
        self.cluster.set_node(name, self._less_loose(name, capacity))
        self._dirty.add(name)

    def _allowed(self, constraints: Constraints) -> Collection[str]:
        allowed = self.allowed_nodes.of(constraints)
        return self.nodes if allowed is None else allowed

    def _beside_daemons(self, name: str) -> list[Ceiling]:
        return [(0, self._capacity(name, less=lambda pod: pod.daemon))]

    def _after_evicting(self, name: str) -> list[Ceiling]:
        """Return a ceiling for each priority that runs on the node."""
        ceilings: dict[int, Amounts] = {}
        room = self._less_loose(name, self.allocatable(name))
        for pod in sorted(self.residents.get(name, {}).values(), key=lambda pod: -pod.priority):
            if pod.priority not in ceilings:
                ceilings[pod.priority] = at_least_zero(room)
            room = minus(room, self.amounts(pod.requests))
        return list(ceilings.items())

    def _capacity(self, name: str, less: Callable[[Pod], bool]) -> Amounts:
        capacity = self.allocatable(name)
        for pod in filter(less, self.residents.get(name, {}).values()):
            capacity = minus(capacity, self.amounts(pod.requests))
        return at_least_zero(capacity)

    def _less_loose(self, name: str, room: Amounts) -> Amounts:
        if name not in self.loose:
            return room
        return at_least_zero(minus(room, self.amounts(self.loose[name], pods=0)))

    def _adopt_all(self, pods: Iterable[Pod]) -> None:
        """Adopt pods oldest first and at their real start times. A policy may learn from both."""
        if self.outgrown:
            return
        cluster, now = self.cluster, self.cluster.now
        new = [p for p in pods if p.uid not in self._jobs and self.settings.has_size(p)]
        for pod in sorted(new, key=lambda pod: pod.started or now):
            if node := cluster.nodes.get(pod.node):
                start = min(now, pod.started or now)
                job = self._jobs[pod.uid] = self.job_of(pod, start, next(self.orders))
                cluster.adopt(job, node, start)
                self._dirty.add(pod.node)
