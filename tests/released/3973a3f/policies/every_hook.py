"""This policy uses every name that the released docs/adding-a-policy.md gives.

Each value that it reads goes into a checksum, which chooses the search for the next node. So the
placements change if any of those values does.
"""

from zlib import crc32

from policies.core.amounts import SECOND, Amounts, Scale
from policies.core.model import Job, Node, Shape
from policies.core.node_search import Ordered, Scored
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue

PAUSE = 5 * SECOND  # Every job waits this long, so the policy needs its deadline.


class ByShare(Scored):
    def rank(self, request: Amounts, node: Node) -> float:
        return node.scale.dominant_share(request)

    def key(self, node: Node) -> float:
        return 0

    def best_case(self, request: Amounts, node: Node) -> float:
        return float("-inf")


class EveryHook(Policy):
    name = "every-hook"
    uses_durations = True

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self.emptiest = Ordered(cluster, lambda node: -node.free[0])
        self.searches = self.emptiest, ByShare(cluster), self.sizing.tightest
        self.checksum = 0

    def note(self, *values: object) -> None:
        self.checksum = crc32(repr(values).encode(), self.checksum)

    def schedule(self, queue: Queue) -> None:
        cluster = self.cluster
        self.note(len(queue.new), len(queue.untried), len(cluster.queues), *cluster.resources)
        for node in cluster.freed_nodes():
            self.look_at(node)
            for shape in self.sizing.best_job(queue, node), queue.oldest(node, node.free):
                self.note(shape and shape.oldest.name)
        for shape in sorted(queue.shapes.values(), key=self.shortest_first):
            while shape.jobs and cluster.now >= shape.oldest.arrival + PAUSE:
                node = self.searches[self.checksum % 3].best(shape)
                if not node or cluster.outranked(queue, node):
                    break
                self.note(*shape.request, node.has_room_for(shape.oldest))
                cluster.place(shape.oldest, node)

    def shortest_first(self, shape: Shape) -> tuple[int, int]:
        estimate = self.cluster.durations.estimate(shape.oldest, self.cluster.now) or 0
        return estimate // SECOND, shape.oldest.order

    def look_at(self, node: Node) -> None:
        cluster, durations = self.cluster, self.cluster.durations
        self.note(*node.free, *node.capacity, node.name in cluster.nodes)
        for job in node.jobs:
            left = durations.remaining(job, cluster.now, [0.5, 0.9])
            times = *left, durations.overdue_at(job), durations.mean
            self.note(cluster.counts_on(job), *(time // SECOND for time in times))

    def next_deadline(self) -> int | None:
        shapes = (shape for queue in self.cluster.queues for shape in queue.shapes.values())
        ends = (shape.oldest.arrival + PAUSE for shape in shapes)
        return min((end for end in ends if end > self.cluster.now), default=None)

    def job_arrived(self, job: Job) -> None:
        self.note(job.name, *job.request, job.priority, job.arrival)
        self.note(job.template, job.namespace, job.estimate, job.time_limit)

    def job_finished(self, job: Job, node: Node) -> None:
        self.note(self.cluster.now - job.start, node.name)

    def job_ran_earlier(self, request: Amounts, start: int, end: int) -> None:
        self.note(*request, end - start)

    def node_removed(self, node: Node) -> None:
        self.note(node.name)

    def rank(self, request: Amounts, node: Node) -> float:
        return self.emptiest.rank(request, node)

    def strands(self, request: Amounts, node: Node) -> int:
        return 0

    def kept_for(self, node: Node) -> Job | None:
        return None

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return "that came earlier" if rival.order < job.order else None

    def preference(self, shape: Shape, queue: Queue) -> float:
        return -self.shortest_first(shape)[0]

    def is_inefficient(self, node: Node) -> bool:
        return len(node.jobs) > 4
