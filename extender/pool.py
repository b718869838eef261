"""The API's nodes and bound pods, as the policy's cluster.

Our pods are its jobs. All other pods shrink their node's capacity, so a node that runs only
DaemonSets is empty to the policy.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from itertools import count

from extender.ceilings import Ceilings
from extender.constraints import Constraints, matches
from extender.facts import Machine, Pod
from extender.limits import Limits
from extender.pod_requests import Requests
from extender.settings import Settings
from extender.tuples import allocatable_of, as_amounts, job_request
from policies.core.amounts import MEMORY, PODS, Amounts, minus, resource_order
from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.registry import make_policy

HISTORY = 4096  # Ended pods that a new policy may learn from.


class Pool:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.machines: dict[str, Machine] = {}
        self.outside: set[str] = set()  # Nodes that `--node-selector` leaves out.
        self.limits = Limits(self.machines)
        self.bound: dict[str, Pod] = {}  # By UID, as are the jobs.
        self.residents: defaultdict[str, dict[str, Pod]] = defaultdict(dict)  # By node, then UID.
        self.priorities: Counter[int] = Counter()  # Of the bound pods.
        self.changed_at: dict[str, int] = {}  # When each node's room last changed.
        self.orders = count()
        self.cluster = Cluster([MEMORY, PODS])
        self.policy = make_policy(settings.policy, self.cluster, settings.options)
        self.outgrown = True  # The cluster lacks a resource, and waits for `rebuild`.
        self._shaken: set[str] = set()
        self._newly_limited = False
        self._ceilings = Ceilings(self._allowed, self._beside_daemons)

        self._jobs: dict[str, Job] = {}
        self._history: deque[tuple[int, int, Requests]] = deque(maxlen=HISTORY)
        self._wanted: set[str] = set()
        self._offered: set[str] = set()

    def request_of(self, pod: Pod) -> Amounts | None:
        return job_request(self.cluster.resources, self.settings, pod)

    def amounts(self, requests: Requests, pods: int = 1) -> Amounts:
        return as_amounts(self.cluster.resources, requests, pods)

    def allocatable(self, name: str) -> Amounts:
        return allocatable_of(self.cluster.resources, self.machines[name])

    def could_preempt(self, pod: Pod) -> bool:
        return pod.may_preempt and any(priority < pod.priority for priority in self.priorities)

    def could_ever_hold(self, pod: Pod) -> bool:
        """Whether the pod would fit some node of the pool that ran only its DaemonSets."""
        return self._ceilings.admit(self.amounts(pod.requests), pod.constraints)

    def take_changes(self) -> tuple[set[str], bool]:
        """The nodes where a reservation may no longer hold, and whether any pod gained a limit."""
        changes = self._shaken, self._newly_limited
        self._shaken, self._newly_limited = set(), False
        return changes

    def set_machine(self, machine: Machine) -> None:
        name = machine.name
        if not matches(self.settings.node_selector, machine.labels):
            self.remove_machine(name)
            self.outside.add(name)
        elif machine != self.machines.get(name):
            self.outside.discard(name)
            self.machines[name] = machine
            self._note_machine(name)
            self._widen(self._offered, machine.allocatable)
            self._resize(name)
            self._adopt_all(self.residents.get(name, {}).values())
            if node := self.cluster.nodes.get(name):
                self.cluster.reopen(node)

    def remove_machine(self, name: str) -> None:
        self.outside.discard(name)
        if self.machines.pop(name, None):
            self._note_machine(name)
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
        if job := self._jobs.pop(uid, None):
            (self.cluster.finish if finished and not pod.replica else self.cluster.withdraw)(job)
        else:
            self._resize(pod.node)
        self._note_resident(pod)

    def remember(self, pod: Pod) -> None:
        """Keep a pod that has ended, for the next policy to learn from."""
        if self.settings.has_size(pod) and pod.started and pod.ended and not pod.replica:
            self._history.append((pod.started, pod.ended, pod.requests))

    def rebuild(self) -> None:
        """Start a new cluster and policy from the facts. Every job of the old ones is void."""
        now = self.cluster.now
        self.cluster = Cluster(self._resources())
        self.cluster.now = now
        self.policy = make_policy(self.settings.policy, self.cluster, self.settings.options)
        self.outgrown = False
        self._jobs.clear()
        self._ceilings = Ceilings(self._allowed, self._beside_daemons)
        for name in self.machines:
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

    def _note_machine(self, name: str) -> None:
        self._newly_limited |= self.limits.note(name)
        self._shaken.add(name)
        self._ceilings.forget(name)
        self._stamp(name)

    def _note_resident(self, pod: Pod) -> None:
        if pod.daemon:
            self._ceilings.forget(pod.node)
        self._stamp(pod.node)

    def _stamp(self, name: str) -> None:
        if name in self.machines:
            self.changed_at[name] = self.cluster.now

    def _resize(self, name: str) -> None:
        if self.outgrown or name not in self.machines:
            return
        self.cluster.set_node(name, self._capacity(name, lambda p: not self.settings.has_size(p)))
        self._shaken.add(name)

    def _allowed(self, constraints: Constraints) -> Collection[str]:
        limit = self.limits.of(constraints)
        return self.machines if limit is None else limit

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
                cluster.now = min(now, pod.started or now)
                request = self.amounts(pod.requests)
                job = Job(pod.uid, request, cluster.now, next(self.orders), pod.priority)
                self._jobs[pod.uid] = job
                cluster.adopt(job, node)
                self._shaken.add(pod.node)
        cluster.now = now
