"""Whether a pod could make room by preemption, without a walk over the pods for each that asks."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import partial

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.pods import Pod
from extender.scheduling.largest_nodes import LargestNodes
from policies.core.amounts import Amounts

PRIORITIES_KEPT = 16


class Evictable:
    def __init__(
        self,
        allowed: Callable[[Constraints], Collection[str]],
        room: Callable[[int, str], Amounts],
    ) -> None:
        """`room` is what a pod of some priority could gain on a node by evicting."""
        self._allowed = allowed
        self._room = room
        self._priorities = Counter[int]()  # Of the bound pods.
        self._by_priority: dict[int, LargestNodes] = {}

    def count(self, pod: Pod, change: int) -> None:
        self._priorities[pod.priority] += change
        if not self._priorities[pod.priority]:
            del self._priorities[pod.priority]
        self.forget(pod.node)

    def forget(self, name: str) -> None:
        for largest in self._by_priority.values():
            largest.forget(name)

    def forget_all(self) -> None:
        self._by_priority.clear()

    def outranks_any(self, pod: Pod) -> bool:
        """Anywhere in the cluster, since kube-scheduler knows nothing of our pool."""
        return pod.may_preempt and any(priority < pod.priority for priority in self._priorities)

    def would_make_room(self, pod: Pod, request: Amounts) -> bool:
        """On a node of the pool that the pod may use."""
        if not self.outranks_any(pod):
            return False
        if pod.priority not in self._by_priority:
            if len(self._by_priority) == PRIORITIES_KEPT:
                self.forget_all()
            room = partial(self._room, pod.priority)
            self._by_priority[pod.priority] = LargestNodes(self._allowed, room)
        return self._by_priority[pod.priority].admit(request, pod.constraints)
