"""What every policy is: one method, `schedule`, and hooks that it may override."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from policies.core.ahead import DEPENDS
from policies.core.amounts import Amounts, Scale
from policies.core.cluster import Observer
from policies.core.model import Job, Node, Shape
from policies.core.options import DEFAULT_LEVELS, Options
from policies.core.partition import Configuration
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.sizing import SIZINGS


class Policy(Observer, ABC):
    """Chooses which waiting job gets which node. docs/adding-a-policy.md has the rules."""

    name: ClassVar[str]  # Never inherited: without one, `SmallestFirst` is "smallest-first".
    states_its_name: ClassVar[bool]
    spares_devices: ClassVar[bool] = False  # To others, an idle device makes a node look empty.
    gives_way: ClassVar[bool] = False  # Whether other pods may have its choice's room, if it idles.
    uses_durations: ClassVar[bool] = False  # If so, the jobs of a shape also share one estimate.
    takes_any_room: ClassVar[bool] = False  # Whether no job ever waits beside room that it fits.
    starts_gangs: ClassVar[bool] = False  # Or they are started for it, by age.

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        cls.states_its_name = "name" in vars(cls)
        if not cls.states_its_name:
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        for fact in "takes_any_room", "starts_gangs":
            if "schedule" in vars(cls) and fact not in vars(cls):
                setattr(cls, fact, False)  # It was a fact about the parent's `schedule`.
        author = next(each for each in cls.__mro__ if "schedule" in vars(each))
        if "queues_to_schedule" not in vars(author):  # Only its author knows what `schedule` skips.
            cls.queues_to_schedule = Policy.queues_to_schedule  # type: ignore[method-assign]

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        self.cluster = cluster
        self.options = options
        self.sizing = SIZINGS[options.size_by](cluster)

    # Deciding.

    @abstractmethod
    def schedule(self, queue: Queue) -> None:
        """Call `cluster.place` for each job of this priority that starts now.

        `cluster.freed_nodes()` and `queue.new` say what has changed since the last decision.
        """

    def queues_to_schedule(self) -> Iterable[Queue]:
        """Return the queues in which `schedule` may do anything. This is not public.

        It is asked only while there are many priorities and no gang waits. Each queue is scheduled
        before the next is taken, so a generator sees the room that is left.
        """
        return self.cluster.queues

    def next_deadline(self) -> int | None:
        """When to call `schedule` again even if nothing happens. A time not after now is none.

        It is asked after each decision that leaves jobs waiting.
        """
        return None

    def review_plans(self) -> None:
        """Called before and after a decision, to reopen nodes that need be kept no longer."""

    def is_inefficient(self, node: Node) -> bool:
        """Whether `--stall` should empty this node, which has just been freed and refilled."""
        return False

    # Answering the extender. These change nothing.

    def rank(self, request: Amounts, node: Node) -> float:
        """How a lone job would order the nodes that it fits, lowest first."""
        return self.sizing.tightest.rank(request, node)

    def strands(self, request: Amounts, node: Node) -> int:
        """For a policy that spares devices: how many kinds the job would leave idle beside it."""
        return 0

    def kept_for(self, node: Node) -> Job | None:
        """The waiting job for which the node's free room is being kept."""
        return None

    def claimant(self, node: Node) -> Job | None:
        """The same, if that job would otherwise starve. Even the rest of a group then keeps off."""
        return None

    def preference(self, shape: Shape, queue: Queue) -> float:
        """For forecasts: room tends to go to the highest. `why_ahead`, then age, breaks ties."""
        return 0.0

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        """Why a rival of equal priority goes before the job, on a node of this scale, if it does.

        The words follow "3 pods" in `snugfit explain`. Other threads decide meanwhile, so look at
        the arguments, and not at the cluster.
        """
        if rival.request != job.request or (self.uses_durations and rival.kind != job.kind):
            return DEPENDS
        return "with its requests that came earlier" if rival.order < job.order else None

    def virtual_levels(self) -> int:
        """The paper's J, by which a job's virtual queue is reported."""
        return self.options.levels or DEFAULT_LEVELS

    def configuration_of(self, node: Node) -> Configuration | None:
        """For a policy with virtual queues: the mix of them that the node serves."""
        return None
