"""What every policy is: one method, `schedule`, inside a decision that all of them share."""

from abc import ABC, abstractmethod
from typing import ClassVar

from policies.core.amounts import Amounts
from policies.core.cluster import Cluster, Observer
from policies.core.max_hold import MaxHold
from policies.core.model import Job, Node
from policies.core.options import Options
from policies.core.queue import Queue
from policies.core.sizing import SIZINGS


class Policy(Observer, ABC):
    name: ClassVar[str]

    def __init__(self, cluster: Cluster, options: Options) -> None:
        self.cluster = cluster
        self.options = options
        self.sizing = SIZINGS[options.size_by](cluster)
        self._max_hold = None if options.max_hold is None else MaxHold(cluster, options.max_hold)
        cluster.observer = self

    @abstractmethod
    def schedule(self, queue: Queue) -> None:
        """Call `cluster.place` for each job of this priority that starts now.

        `cluster.freed` and `queue.new` say what has changed since the last decision.
        """

    def rank(self, request: Amounts, node: Node) -> float:
        """How a lone job would order the nodes that it fits, lowest first. Changes nothing."""
        return self.sizing.tightest.rank(request, node)

    def strands(self, request: Amounts, node: Node) -> int:
        """For a policy that spares devices: how many kinds the job would leave idle beside it."""
        return 0

    def kept_for(self, node: Node) -> Job | None:
        """The waiting job for which the node's free room is being kept. Changes nothing."""
        return None

    def is_inefficient(self, node: Node) -> bool:
        """Whether `--stall` should empty this node, which has just been freed and refilled."""
        return False

    def decide(self) -> list[Job]:
        """The jobs that start at `cluster.now`. Call it once an instant, after all its facts."""
        cluster = self.cluster
        if cluster.changed:
            self._run()
        while self._max_hold and self._max_hold.let_through():
            self._run()
        placed, cluster.placed = cluster.placed, []
        return placed

    def next_deadline(self) -> int | None:
        """When to call `decide` again even if nothing happens."""
        return self._max_hold.next_deadline() if self._max_hold else None

    def _run(self) -> None:
        cluster = self.cluster
        for queue in cluster.queues:
            if queue.shapes:
                self.schedule(queue)
        if self.options.stall:
            self._stall()
        if self._max_hold:
            self._max_hold.note_decision()
        cluster.forget_changes()

    def _stall(self) -> None:
        cluster = self.cluster
        if not cluster.waiting:
            for node in list(cluster.stalled):
                cluster.set_stalled(node, False)
        for node in cluster.freed_nodes():
            # One emptied node serves at least one job, so more stalls than jobs are waste.
            if node.jobs and len(cluster.stalled) < cluster.waiting and self.is_inefficient(node):
                cluster.set_stalled(node, True)
