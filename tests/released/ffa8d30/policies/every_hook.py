"""Uses every name that the released docs/adding-a-policy.md gives, and the imports of bf_js.py."""

from policies.core.amounts import Amounts
from policies.core.best_fit import BestFit, fill
from policies.core.cluster import Cluster
from policies.core.model import Job, Node
from policies.core.node_search import Ordered, Scored
from policies.core.options import Options
from policies.core.passes import place_shapes
from policies.core.queue import Queue


class ByShare(Scored):
    def rank(self, request: Amounts, node: Node) -> float:
        return -node.scale.dominant_share(request)

    def key(self, node: Node) -> float:
        return 0

    def best_case(self, request: Amounts, node: Node) -> float:
        return float("-inf")


class EveryHook(BestFit):
    name = "every-hook"

    def __init__(self, cluster: Cluster, options: Options) -> None:
        super().__init__(cluster, options)
        self.emptiest = Ordered(cluster, lambda node: -node.free[0])
        self.by_share = ByShare(cluster)
        self.waited = self.ran = 0

    def schedule(self, queue: Queue) -> None:
        for node in self.cluster.freed_nodes():
            if self.cluster.outranked(queue, node):
                continue
            oldest, largest = queue.oldest(node, node.free), self.sizing.best_job(queue, node)
            if oldest and oldest is not largest and oldest.limit is None:
                self.waited += self.cluster.now - oldest.oldest.arrival
                self.cluster.place(oldest.oldest, node)
            fill(self, queue, node)
        search = self.emptiest if self.waited < self.ran else self.by_share
        place_shapes(self.cluster, list(queue.new), search)

    def job_arrived(self, job: Job) -> None:
        self.waited += self.cluster.now - job.arrival

    def job_finished(self, job: Job, node: Node) -> None:
        self.ran += (self.cluster.now - job.start) // 20

    def job_ran_earlier(self, request: Amounts, start: int, end: int) -> None:
        self.ran += end - start

    def node_removed(self, node: Node) -> None:
        self.ran = 0

    def rank(self, request: Amounts, node: Node) -> float:
        return self.emptiest.rank(request, node)

    def strands(self, request: Amounts, node: Node) -> int:
        return 0

    def kept_for(self, node: Node) -> Job | None:
        return None

    def is_inefficient(self, node: Node) -> bool:
        return False
