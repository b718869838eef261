"""In the first step of VQS and VQS-BF, an empty node takes the configuration of most weight."""

from fractions import Fraction

from policies.core.amounts import Amounts, Scale
from policies.core.model import Family, Job, Node
from policies.core.options import Options
from policies.core.partition import LARGE, AutoLevels, Configuration, heaviest, type_of
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.virtual.queues import VirtualQueues

# `--stall` empties a node whose configuration has less than this share of the most weight.
# A higher share stalls more nodes, which costs `vqs` much and gains `vqs-bf` little.
# `python -m benchmarks.stalling` compares them.
STALL_THRESHOLD = Fraction(1, 100)


class Configured(Policy):
    stall_threshold = STALL_THRESHOLD
    serves_heads = False  # If false, it asks only how long the virtual queues are.

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._auto = AutoLevels()
        self.levels = options.levels or self._auto.levels
        self._active: dict[Node, Configuration] = {}

    def job_arrived(self, job: Job) -> None:
        if self.options.levels is None:
            largest = self.cluster.largest
            self._auto.see(self.sizing.size(job.request, largest), self.sizing.whole(largest))
            if self.levels != self._auto.levels:
                self.levels = self._auto.levels
                for node in self.cluster.nodes.values():
                    self.cluster.touch(node)

    def job_finished(self, job: Job, node: Node) -> None:
        if not node.jobs:
            self._active.pop(node, None)

    def node_removed(self, node: Node) -> None:
        self._active.pop(node, None)

    def virtual_levels(self) -> int:
        return self.levels

    def configuration_of(self, node: Node) -> Configuration | None:
        """Return the node's configuration, or None if it is empty or we did not fill it."""
        active = self._active.get(node) if node.jobs else None
        last = 2 * self.levels - 1  # `auto` may have lowered J since the node chose.
        return active._replace(type=last) if active and active.type > last else active

    def configure(self, queue: Queue, node: Node) -> Configuration | None:
        """Return the node's configuration, choosing one if it has none and a job waits for it."""
        active = self.configuration_of(node)
        if active is None:
            active = heaviest(self.virtual_queues(queue, node.family).lengths(node))
            if active:
                self._active[node] = active
                self.cluster.touch(node)
        return active

    def is_inefficient(self, node: Node) -> bool:
        active = self.configuration_of(node)
        if active is None:
            return False
        for queue in self.cluster.queues:
            lengths = self.virtual_queues(queue, node.family).lengths(node)
            if best := heaviest(lengths):
                # A short queue is not worth a stall: it must fill every node that is emptying.
                fills = lengths[LARGE] if best.large else lengths[best.type] // best.jobs
                far = active.weight(lengths) < self.stall_threshold * best.weight(lengths)
                return far and fills > len(self.cluster.stalled)
        return False

    def type_on(self, node: Node, request: Amounts) -> int:
        return self.type_of(request, node.scale)

    def type_of(self, request: Amounts, scale: Scale) -> int:
        return type_of(self.sizing.size(request, scale), self.sizing.whole(scale), self.levels)

    def virtual_queues(self, queue: Queue, family: Family) -> VirtualQueues:
        view = queue.view(
            family, lambda: VirtualQueues(family, self.sizing, self.levels, self.serves_heads)
        )
        if view.made_for == (family.smallest, family.largest, self.levels):
            return view
        queue.drop_view(family)
        return self.virtual_queues(queue, family)
