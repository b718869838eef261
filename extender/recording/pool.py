"""The one fixed set of nodes that stands for a pool which may have changed all the time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from extender.kube.constraints import Constraints
from extender.kube.objects import NodeInfo, Pod
from extender.kube.pod_requests import Requests
from extender.recording.history import History, Life
from extender.recording.node_index import NodeIndex, NodeSet, union
from extender.recording.notes import NodeNote, Tally
from extender.recording.sightings import is_resource
from policies.core.amounts import PODS


class Pool:
    def __init__(self, history: History, pods: Sequence[Pod], tally: Tally) -> None:
        self._history = history
        self._nodes = {name: history.nodes[name] for name in history.fullest}
        self._keep_the_irreplaceable(pods)
        self._index = NodeIndex(self._nodes.values())
        self.usable = (
            union(map(self.open_to, pods)) if pods else self._index.allowed_by(Constraints())
        )
        tally[NodeNote.OUTSIDE] = len(history.outside)
        tally[NodeNote.PASSING] = len(history.nodes) - len(self._nodes)
        tally[NodeNote.CLOSED] = len(self._nodes) - self.usable.bit_count()

    def open_to(self, pod: Pod) -> NodeSet:
        """The node on which it really ran was open to it then, whatever it is now."""
        return self._index.allowed_by(pod.constraints) | self.node_of(pod)

    def node_of(self, pod: Pod) -> NodeSet:
        return self._index.named(pod.node)

    def names_in(self, nodes: NodeSet) -> list[str]:
        return [info.name for info in self._index.members(nodes)]

    def capacities(
        self, daemons: Iterable[Life], others: Iterable[Life], since: int
    ) -> dict[str, Requests]:
        """What each node has left after its last daemons, and the mean use of the `others`."""
        end = self._history.end
        span = max(1, end - since)
        taken: defaultdict[str, Counter[str]] = defaultdict(Counter)  # Amounts times time.

        def take(pod: Pod, time: int) -> None:
            for resource, amount in (*pod.requests.items(), (PODS, 1)):
                taken[pod.node][resource] += amount * time

        for life in daemons:
            if life.ended is None or life.ended >= self._history.left_at.get(life.pod.node, end):
                take(life.pod, span)
        for life in others:
            take(life.pod, max(0, (life.ended or end) - max(since, life.started or end)))
        return {
            name: {
                resource: max(0, amount - taken[name][resource] // span)
                for resource, amount in self._nodes[name].allocatable.items()
                if resource == PODS or is_resource(resource)
            }
            for name in self.names_in(self.usable)
        }

    def _keep_the_irreplaceable(self, pods: Iterable[Pod]) -> None:
        """A passing node stays if it ran a pod that no other could: the one with GPUs, say."""
        for pod in pods:
            passing = None if pod.node in self._nodes else self._history.nodes.get(pod.node)
            if passing and not any(_could_run(m, pod) for m in self._nodes.values()):
                self._nodes[pod.node] = passing


def _could_run(info: NodeInfo, pod: Pod) -> bool:
    fits = all(amount <= info.allocatable.get(r, 0) for r, amount in pod.requests.items())
    return fits and info.allows(pod.constraints)
