"""The API's nodes and bound pods, as the policy's cluster.

Our pods are its jobs. All other pods shrink their node's capacity, so a node that runs only
DaemonSets is empty to the policy.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from itertools import count

from extender.kube.constraints import Constraints, matches
from extender.kube.objects import NodeInfo, Pod
from extender.kube.pod_requests import Requests
from extender.scheduling.allowed_nodes import AllowedNodesCache
from extender.scheduling.largest_nodes import LargestNodes
from extender.scheduling.settings import Settings
from policies.core.amounts import MEMORY, NO_POD_LIMIT, PODS, Amounts, minus, resource_order
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.model import Job
from policies.core.policy import Policy
from snugfit_common.registry import policy_named

HISTORY = 4096  # Ended pods that a new policy may learn from.


class Pool:
    """Keeps the facts beside the cluster, since a new resource calls for a new cluster."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.nodes: dict[str, NodeInfo] = {}
        self.outside: set[str] = set()  # Nodes that `--node-selector` leaves out.
        self.allowed_nodes = AllowedNodesCache(self.nodes)
        self.bound: dict[str, Pod] = {}  # By UID, as are the jobs.
        self.residents: defaultdict[str, dict[str, Pod]] = defaultdict(dict)  # By node, then UID.
        self.priorities: Counter[int] = Counter()  # Of the bound pods.
        self.changed_at: dict[str, int] = {}  # When each node's room last changed.
        self.orders = count()
        self.cluster = Cluster([MEMORY, PODS])
        self._policy_class = policy_named(settings.policy)
        self.decider = Decider(self.cluster, self._policy_class, settings.options)
        self.outgrown = True  # The cluster lacks a resource, and waits for `rebuild`.
        self._dirty: set[str] = set()  # Nodes where a reservation may no longer hold.
        self._newly_restricted = False
        self._largest_nodes = LargestNodes(self._allowed, self._beside_daemons)

        self._jobs: dict[str, Job] = {}
        self._history: deque[tuple[int, int, Requests]] = deque(maxlen=HISTORY)
        self._wanted: set[str] = set()
        self._offered: set[str] = set()

    @property
    def policy(self) -> Policy:
        return self.decider.policy

    def request_of(self, pod: Pod) -> Amounts | None:
        return job_request(self.cluster.resources, self.settings, pod)

    def amounts(self, requests: Requests, pods: int = 1) -> Amounts:
        return as_amounts(self.cluster.resources, requests, pods)

    def allocatable(self, name: str) -> Amounts:
        return allocatable_of(self.cluster.resources, self.nodes[name])

    def could_preempt(self, pod: Pod) -> bool:
        return pod.may_preempt and any(priority < pod.priority for priority in self.priorities)

    def could_ever_hold(self, pod: Pod) -> bool:
        """Whether the pod would fit some node of the pool that ran only its DaemonSets."""
        return self._largest_nodes.admit(self.amounts(pod.requests), pod.constraints)

    def take_changes(self) -> tuple[set[str], bool]:
        """The dirty nodes, and whether pods that could use every node no longer can."""
        changes = self._dirty, self._newly_restricted
        self._dirty, self._newly_restricted = set(), False
        return changes

    def set_node(self, info: NodeInfo) -> None:
        name = info.name
        if not matches(self.settings.node_selector, info.labels):
            self.remove_node(name)
            self.outside.add(name)
        elif info != self.nodes.get(name):
            self.outside.discard(name)
            self.nodes[name] = info
            self._note_node(name)
            self._widen(self._offered, info.allocatable)
            self._resize(name)
            self._adopt_all(self.residents.get(name, {}).values())
            if node := self.cluster.nodes.get(name):
                self.cluster.reopen(node)

    def remove_node(self, name: str) -> None:
        self.outside.discard(name)
        if self.nodes.pop(name, None):
            self._note_node(name)
            self.changed_at.pop(name, None)
            if name in self.cluster.nodes:
                self.cluster.remove_node(name)
            for uid in self.residents.get(name, ()):
                self._jobs.pop(uid, None)

    def want(self, pod: Pod) -> None:
        if self.settings.has_size(pod):
            self._widen(self._wanted, pod.requests)

    def bind(self, pod: Pod, reserved: Job | None = None) -> None:
        """Count a pod against its node. `reserved` is the job that already holds its room there."""
        known = self.bound.get(pod.uid)
        if known and known.requests == pod.requests:
            return
        if known:
            self.unbind(pod.uid, finished=False)
        self.bound[pod.uid] = self.residents[pod.node][pod.uid] = pod
        self.priorities[pod.priority] += 1
        self.want(pod)
        if reserved:
            self._jobs[pod.uid] = reserved
        elif self.settings.has_size(pod):
            self._adopt_all([pod])
        else:
            self._resize(pod.node)
        self._note_resident(pod)

    def unbind(self, uid: str, finished: bool = True) -> None:
        pod = self.bound.pop(uid)
        del self.residents[pod.node][uid]
        if not self.residents[pod.node]:
            del self.residents[pod.node]
        self.priorities -= Counter([pod.priority])
        job = self._jobs.pop(uid, None)
        if job is None:
            self._resize(pod.node)
        elif finished and not pod.replica:
            self.cluster.finish(job)
        else:  # How long it ran says nothing about jobs, so the policy is not told.
            self.cluster.withdraw(job)
        self._note_resident(pod)

    def remember(self, pod: Pod) -> None:
        """Keep a pod that has ended, for the next policy to learn from."""
        if self.settings.has_size(pod) and pod.started and pod.ended and not pod.replica:
            self._history.append((pod.started, pod.ended, pod.requests))

    def rebuild(self) -> None:
        """Start a new cluster and policy from the facts. Every job of the old ones is void."""
        now = self.cluster.now
        self.cluster = Cluster(self._resources())
        self.cluster.set_time(now)
        self.decider = Decider(self.cluster, self._policy_class, self.settings.options)
        self.outgrown = False
        self._jobs.clear()
        self._largest_nodes = LargestNodes(self._allowed, self._beside_daemons)
        for name in self.nodes:
            self._resize(name)
        for start, end, requests in sorted(self._history, key=lambda ran: ran[1]):
            self.policy.job_ran_earlier(self.amounts(requests), start, end)
        self._adopt_all(self.bound.values())

    def _resources(self) -> tuple[str, ...]:
        # A resource that none of our pods wants would make every node look nearly free. GPUs count
        # even so, to keep them from being stranded before the first pod asks for one.
        counted = (r for r in self._offered if r in self._wanted or "gpu" in r.lower())
        return resource_order([MEMORY, PODS, *counted])

    def _widen(self, known: set[str], names: Requests) -> None:
        if not known.issuperset(names):
            known.update(names)
            self.outgrown |= self._resources() != self.cluster.resources

    def _note_node(self, name: str) -> None:
        self._newly_restricted |= self.allowed_nodes.note(name)
        self._dirty.add(name)
        self._largest_nodes.forget(name)
        self._stamp(name)

    def _note_resident(self, pod: Pod) -> None:
        if pod.daemon:
            self._largest_nodes.forget(pod.node)
        self._stamp(pod.node)

    def _stamp(self, name: str) -> None:
        if name in self.nodes:
            self.changed_at[name] = self.cluster.now

    def _resize(self, name: str) -> None:
        if self.outgrown or name not in self.nodes:
            return
        self.cluster.set_node(name, self._capacity(name, lambda p: not self.settings.has_size(p)))
        self._dirty.add(name)

    def _allowed(self, constraints: Constraints) -> Collection[str]:
        allowed = self.allowed_nodes.of(constraints)
        return self.nodes if allowed is None else allowed

    def _beside_daemons(self, name: str) -> Amounts:
        return self._capacity(name, less=lambda pod: pod.daemon)

    def _capacity(self, name: str, less: Callable[[Pod], bool]) -> Amounts:
        capacity = self.allocatable(name)
        for pod in filter(less, self.residents.get(name, {}).values()):
            capacity = minus(capacity, self.amounts(pod.requests))
        return tuple(max(0, amount) for amount in capacity)

    def _adopt_all(self, pods: Iterable[Pod]) -> None:
        """Oldest first and at their real start times, since a policy may learn from both."""
        if self.outgrown:
            return
        cluster, now = self.cluster, self.cluster.now
        new = [p for p in pods if p.uid not in self._jobs and self.settings.has_size(p)]
        for pod in sorted(new, key=lambda pod: pod.started or now):
            if node := cluster.nodes.get(pod.node):
                start = min(now, pod.started or now)
                request = self.amounts(pod.requests)
                job = Job(pod.uid, request, start, next(self.orders), pod.priority)
                self._jobs[pod.uid] = job
                cluster.adopt(job, node, start)
                self._dirty.add(pod.node)


def as_amounts(resources: tuple[str, ...], requests: Requests, pods: int = 1) -> Amounts:
    """The API's amounts by name, as a cluster's tuple. The pod count is the last resource."""
    return *[requests.get(name, 0) for name in resources[:-1]], pods


def allocatable_of(resources: tuple[str, ...], info: NodeInfo) -> Amounts:
    return as_amounts(resources, info.allocatable, info.allocatable.get(PODS, NO_POD_LIMIT))


def job_request(resources: tuple[str, ...], settings: Settings, pod: Pod) -> Amounts | None:
    """None if the policy has no say: the pod has no size, or wants what no node lists."""
    known = settings.has_size(pod) and all(name in resources for name in pod.requests)
    return as_amounts(resources, pod.requests) if known else None
