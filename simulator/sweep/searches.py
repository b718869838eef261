"""A sweep's two questions: the highest stable load, and the fewest nodes that keep a wait.

A search yields the settings that it wants run next, and reads the outcome in its `tried`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from statistics import fmean

from simulator.figures import Summary
from simulator.sweep.runs import Draw, Point

PERCENT_STEP = 2  # No finer than rho* itself is known.


@dataclass(frozen=True)
class Wait:
    figure: str  # A field of `Summary`.
    seconds: float


@dataclass
class Search(ABC):
    policy: str
    grid: Sequence[float]  # The settings to run. If empty, the search chooses them.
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
        """A pass beyond a failure was luck, and does not count."""
        return [None, *takewhile(self.passes, easiest_first)][-1]


@dataclass
class LoadSearch(Search):
    """A setting is a share of `limit`, the upper bound of rho*, so that no share flatters."""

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
class NodeSearch(Search):
    """A setting is a number of nodes. The traffic stays as the user gave it."""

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
        is_sound = not any(run.unstable or run.unplaceable for run in self.tried[setting])
        return is_sound and fmean(self.waits(setting)) <= self.wait.seconds

    @property
    def fewest(self) -> int | None:
        nodes = self._last_to_pass(sorted(self.tried, reverse=True))
        return None if nodes is None else int(nodes)

    def _choose(self) -> Iterator[float]:
        too_few, enough = 0, self.first
        yield enough
        while not self.passes(enough):
            if enough >= self.most:
                return
            too_few, enough = enough, min(2 * enough, self.most)
            yield enough
        while enough - too_few > 1:
            yield (nodes := (too_few + enough) // 2)
            too_few, enough = (too_few, nodes) if self.passes(nodes) else (nodes, enough)
