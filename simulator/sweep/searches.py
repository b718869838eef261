"""Search for the highest stable load, or for the fewest nodes that keep a wait.

The user's `Question` becomes a search for each policy. A search yields the settings that it wants
simulated next, and reads the outcome in its `tried`. `carry_out` takes all the searches forward, a
round at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from math import ceil
from statistics import fmean

import numpy as np
from tqdm import tqdm

from policies.core.errors import InputError
from simulator.bound.capacity import Capacity, capacity_of
from simulator.figures import Summary
from simulator.resize import doubling_steps, resized, search_node_counts
from simulator.runs import has_runs
from simulator.sweep.points import Draw, Point
from simulator.sweep.store import Store
from simulator.workload import NO_PACKING, Workload, gangs_of, unpacked, unplaceable
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.wording import counted, notice

PERCENT_STEP = 2  # rho* itself is not known more finely.

# A simulation of n jobs cannot see an overload below about 2.5 / sqrt(n), which is 2% at 20,000.
MIN_JOBS, MAX_JOBS = 20_000, 2_000_000  # These bound a simulation whose length we choose.
TURNOVERS = 20  # The nodes' contents should be replaced so often during a simulation.

Executor = Callable[[Sequence[Point]], Iterable[tuple[Point, Summary]]]


@dataclass(frozen=True)
class Wait:
    figure: str  # It is a field of `Summary`.
    seconds: float


@dataclass
class Search(ABC):
    policy: str
    grid: Sequence[float]  # These settings are tried. If there are none, the search chooses.
    tried: dict[float, list[Summary]] = field(default_factory=dict, init=False)

    @abstractmethod
    def points(self, setting: float) -> list[Point]: ...

    @abstractmethod
    def passes(self, setting: float) -> bool: ...

    @abstractmethod
    def _choose(self) -> Iterator[float]: ...

    def rounds(self) -> Iterator[Sequence[float]]:
        return iter([self.grid]) if self.grid else ([setting] for setting in self._choose())

    def _last_to_pass(self, easiest_first: list[float]) -> float | None:
        """Return the last setting before the first failure. A pass beyond a failure was luck."""
        return [None, *takewhile(self.passes, easiest_first)][-1]


@dataclass
class LoadSearch(Search):
    """This search's settings are shares of `limit`, the upper bound of rho*, so none flatters."""

    nodes: int
    limit: float
    count: int
    seeds: int

    def points(self, setting: float) -> list[Point]:
        draws = (Draw(setting * self.limit, self.count, seed) for seed in range(self.seeds))
        return [Point(self.policy, self.nodes, draw) for draw in draws]

    def passes(self, setting: float) -> bool:
        return not any(summary.unstable for summary in self.tried[setting])

    @property
    def highest_stable(self) -> float | None:
        return self._last_to_pass(sorted(self.tried))

    @property
    def lowest_unstable(self) -> float | None:
        return min((load for load in self.tried if not self.passes(load)), default=None)

    def _choose(self) -> Iterator[float]:
        stable, unstable = 0, 100 // PERCENT_STEP + 1
        while unstable - stable > 1:
            step = (stable + unstable) // 2
            yield (load := step * PERCENT_STEP / 100)
            stable, unstable = (step, unstable) if self.passes(load) else (stable, step)


@dataclass
class NodeCountSearch(Search):
    """This search's settings are numbers of nodes. The traffic stays as the user gave it."""

    wait: Wait
    draws: Sequence[Draw | None]
    first: int
    most: int

    def points(self, setting: float) -> list[Point]:
        return [Point(self.policy, int(setting), draw) for draw in self.draws]

    def waits(self, setting: float) -> list[float]:
        return [getattr(summary, self.wait.figure) for summary in self.tried[setting]]

    def passes(self, setting: float) -> bool:
        # A pool that lacks the only nodes that some jobs fit would seem to keep any wait.
        is_sound = not any(
            summary.unstable or summary.unplaceable for summary in self.tried[setting]
        )
        return is_sound and fmean(self.waits(setting)) <= self.wait.seconds

    @property
    def fewest(self) -> int | None:
        nodes = self._last_to_pass(sorted(self.tried, reverse=True))
        return None if nodes is None else int(nodes)

    def _choose(self) -> Iterator[float]:
        more = doubling_steps(self.first, self.first, self.most) if self.first < self.most else ()
        return search_node_counts(0, [self.first, *more], self.passes)


@dataclass(frozen=True)
class Question:
    policies: Sequence[str]
    seeds: int
    loads: Sequence[float] = ()
    node_counts: Sequence[int] = ()
    wait: Wait | None = None
    count: int | None = None  # Each simulation has so many jobs.
    is_made_up: bool = False  # If not, the search for nodes replays the jobs as they are.


def load_searches(workload: Workload, question: Question) -> list[LoadSearch]:
    if question.wait and not question.loads:
        return []
    if has_runs(workload):
        lost = "gangs" if gangs_of(workload) else "runs"
        notice(
            f"a sweep over loads draws jobs one by one, so it has no {lost}; --wait replays them"
        )
    searches = []
    for nodes in question.node_counts or [len(workload.nodes)]:
        pool = resized(workload, nodes)
        if unpacked(pool):
            raise InputError(f"with {counted(nodes, 'node')}, {NO_PACKING}; raise --node-counts")
        if unplaceable(pool):
            raise InputError(
                f"a pool of {counted(nodes, 'node')} in this mix lacks the only ones that some "
                "jobs fit; raise --node-counts"
            )
        limit = capacity_of(pool).bounds.upper
        count = question.count or _long_enough(workload, limit)
        searches += [
            LoadSearch(policy, question.loads, nodes, limit, count, question.seeds)
            for policy in question.policies
        ]
    return searches


def node_searches(
    workload: Workload, question: Question, capacity: Capacity
) -> list[NodeCountSearch]:
    assert question.wait
    draws: Sequence[Draw | None] = [None]
    if question.is_made_up and capacity.offered:
        count = question.count or _long_enough(workload, capacity.offered)
        draws = [Draw(capacity.offered, count, seed) for seed in range(question.seeds)]
    first = min(capacity.nodes_for(capacity.bounds.upper) or capacity.nodes, MAX_NODES)
    # That is a whole pool for every job.
    most = min(len(workload.jobs) * capacity.nodes, MAX_NODES)
    return [
        NodeCountSearch(policy, question.node_counts, question.wait, draws, first, most)
        for policy in question.policies
    ]


def carry_out(searches: Sequence[Search], store: Store, execute: Executor) -> None:
    """Finish the searches. A round's points go in parallel, and each is stored as it ends."""
    pending = [(search, search.rounds()) for search in searches]
    with tqdm(total=0, unit=" simulations", leave=False, disable=None) as bar:
        while wanted := [(s, setting) for s, rounds in pending for setting in next(rounds, ())]:
            points = dict.fromkeys(p for search, setting in wanted for p in search.points(setting))
            missing = [point for point in points if point not in store.done]
            bar.total = bar.n + len(missing)
            bar.refresh()
            for point, summary in execute(missing) if missing else ():
                store.add(point, summary)
                bar.update()
            for search, setting in wanted:
                search.tried[setting] = [store.done[point] for point in search.points(setting)]


def _long_enough(workload: Workload, running: float) -> int:
    """Return enough jobs to fill the nodes many times. Too few would make any load seem stable."""
    durations = np.array([job.duration for job in workload.jobs], float)
    # Long jobs hold most of the room, so they set the time that the nodes take to fill.
    needed = ceil(TURNOVERS * running * np.mean(durations**2) / np.mean(durations) ** 2)
    if needed > MAX_JOBS:
        notice(
            f"simulations stop at {MAX_JOBS:,} jobs, though these nodes need {needed:,} to "
            "show their limit, so a policy may seem better than it is; sweep fewer nodes"
        )
    return min(max(needed, MIN_JOBS), MAX_JOBS)
