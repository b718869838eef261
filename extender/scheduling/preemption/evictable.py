"""This says which pods a gang may evict, and what each eviction costs.

As kube-scheduler does, we avoid breaking a disruption budget, and then prefer the lowest
priorities, the fewest pods and the youngest. We also avoid the members of running gangs, since
their other members would then idle.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from extender.kube.objects.budgets import Budget
from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from policies.core.groups.gang import Gang
from policies.core.model import Node


class Cost(NamedTuple):
    breaks_a_budget: bool
    priority: int
    is_in_a_gang: bool
    pods_for_each_member: float
    seniority: int


class Evictable:
    """This serves one search, and looks only at the nodes that it is asked about."""

    def __init__(
        self, cache: Cache, gang: Gang, leaving: Container[str], is_spared: Callable[[Pod], bool]
    ) -> None:
        self._cache, self._pool, self._gang = cache, cache.pool, gang
        self._leaving, self._is_spared = leaving, is_spared
        self._needed = {job.parent for job in gang.members} | gang.anchors()
        self._by_node: dict[Node, list[Pod]] = {}
        self._budgets = defaultdict[str, list[Budget]](list)  # The key is the namespace.
        for budget in self._pool.references.budgets.values():
            self._budgets[budget.namespace].append(budget)
        self._spent = Counter[str]()
        self._over_budget: set[str] = set()

    def includes(self, pod: Pod) -> bool:
        """A node's own pods would come straight back, and the gang needs its relatives."""
        if pod.priority >= self._gang.priority or pod.node not in self._pool.nodes:
            return False
        is_going = pod.deleting or pod.uid in self._leaving
        is_the_nodes = pod.daemon or (pod.owner is not None and pod.owner.kind == "Node")
        is_a_relative = pod.uid in self._needed or self._group_of(pod) == self._gang.key
        return not (is_going or is_the_nodes or is_a_relative or self._is_spared(pod))

    def look_at(self, nodes: Iterable[Node]) -> None:
        """Rank these nodes' pods together, so that a budget's allowance goes to the cheapest."""
        residents = self._pool.residents
        found = {
            node: list(filter(self.includes, residents.get(node.name, {}).values()))
            for node in nodes
            if node not in self._by_node
        }
        if self._budgets:
            for pod in sorted((pod for pods in found.values() for pod in pods), key=self.cost):
                self._charge(pod)
        self._by_node |= {node: sorted(pods, key=self.cost) for node, pods in found.items()}

    def on(self, node: Node) -> list[Pod]:
        """Return the pods of a node, the cheapest first."""
        self.look_at([node])
        return self._by_node[node]

    def cost(self, pod: Pod) -> Cost:
        is_in_a_gang = self._group_of(pod) in self._cache.gangs.by_group
        seniority = -(pod.started or 0)
        return Cost(pod.uid in self._over_budget, pod.priority, is_in_a_gang, 0, seniority)

    def _charge(self, pod: Pod) -> None:
        for budget in self._budgets.get(pod.namespace, ()):
            if budget.covers(pod):
                self._spent[budget.key] += 1
                if self._spent[budget.key] > budget.allowed:
                    self._over_budget.add(pod.uid)

    def _group_of(self, pod: Pod) -> str:
        job = self._pool.running_job(pod.uid)
        return (job and job.group) or pod.group
