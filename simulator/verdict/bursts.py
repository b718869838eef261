"""Find the jobs that look like parts of a run, although they name none.

A burst is three jobs or more of one namespace that arrive far closer together than chance would put
them. Chance goes by the pace around them, so neither a busy hour nor a coarse clock makes a burst.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import SECOND
from simulator.engine import Schedule
from simulator.workload import Workload
from snugfit_common.units import MINUTE

LEAST_JOBS = 3
# A burst may come at one instant, or as slowly as a controller makes pods.
REACHES = (SECOND // 1000, SECOND, 10 * SECOND, MINUTE)
SURROUNDINGS = 30  # The pace around a job is taken over so many reaches on each side.
DENSER = 3  # A burst has so many times the jobs that this pace would give,
DEVIATIONS = 4  # and so many standard deviations more.
TOO_FEW = 10  # Fewer jobs in bursts show nothing.
SOME, MANY = 0.1, 0.25  # These are shares of all the jobs.

Times = NDArray[np.int64]


class Bursts(NamedTuple):
    """These are counts of the jobs that started."""

    jobs: int
    named: int  # These name a run.
    in_bursts: int  # These name none, and arrive in bursts.

    @property
    def share(self) -> float:
        return self.in_bursts / self.jobs

    @property
    def raise_doubt(self) -> bool:
        return self.in_bursts >= TOO_FEW and self.share >= SOME

    @property
    def hide_the_runs(self) -> bool:
        """Say whether so many runs may lack a name that no figure can be trusted."""
        return self.raise_doubt and self.share >= MANY and self.in_bursts > self.named


def bursts_in(workload: Workload, schedule: Schedule) -> Bursts:
    """Count the jobs in bursts. To be alone in a pod group is not to name a run."""
    rows = zip(workload.jobs, schedule.arrivals, schedule.starts, strict=True)
    started = [(job, arrival) for job, arrival, start in rows if start is not None]
    group_sizes = Counter(job.group for job, _ in started if job.group)
    unnamed = defaultdict[str, list[int]](list)
    for job, arrival in started:
        if not job.run and group_sizes[job.group or ""] < 2:
            unnamed[job.namespace].append(arrival)
    if not unnamed:
        return Bursts(len(started), len(started), 0)
    times = [_sorted(arrivals) for arrivals in unnamed.values()]
    everyone = np.sort(np.concatenate(times))
    tick, span = _tick_of_clock(everyone), float(everyone[-1] - everyone[0])
    in_bursts = sum(_in_bursts(each, tick, span) for each in times if len(each) >= LEAST_JOBS)
    return Bursts(len(started), len(started) - len(everyone), in_bursts)


def _sorted(arrivals: list[int]) -> Times:
    # A long chain of steps can end beyond 64 bits, centuries from now.
    return np.sort(np.array([min(arrival, 1 << 62) for arrival in arrivals], dtype=np.int64))


def _tick_of_clock(times: Times) -> int:
    """Return the step to which the times were rounded.

    Builds that a timer starts are on a grid too. But the number of jobs then varies from step to
    step by less than chance would make it, or by more.
    """
    step = int(np.gcd.reduce(np.diff(times), initial=0))
    if step <= SECOND:
        return max(step, 1)
    steps, counts = np.unique((times - times[0]) // step, return_counts=True)
    neighbours = counts[1:] * counts[:-1] @ (np.diff(steps) == 1)
    ends = counts[0] ** 2 + counts[-1] ** 2
    # This is half the squared change from each step to the next, by job. Chance gives 1.
    variation = (counts @ counts - neighbours - ends / 2) / len(times)
    leeway = 1.1 + 5 / np.sqrt(steps[-1])
    is_clock = variation > 1 / leeway and (step <= MINUTE or variation < leeway)
    return step if is_clock else SECOND


def _in_bursts(times: Times, tick: int, span: float) -> int:
    """Return how many of one namespace's jobs are in bursts."""
    if not span:
        return len(times)
    is_in_burst = np.zeros(len(times), dtype=bool)
    ticks = times // tick
    for reach in {reach // tick for reach in REACHES}:
        width, far = 2 * reach + 1, SURROUNDINGS * max(reach, 1)
        near = _others_within(ticks, reach)
        pace_around = (_others_within(ticks, far) - near) / (2 * (far - reach))
        by_chance = width * np.maximum(pace_around, len(times) / (span / tick + 1))
        is_in_burst |= (
            (near >= LEAST_JOBS - 1)
            & (near > DENSER * by_chance)
            & (near > by_chance + DEVIATIONS * np.sqrt(by_chance))
        )
    return int(is_in_burst.sum())


def _others_within(ticks: Times, reach: int) -> NDArray[np.intp]:
    first, last = np.searchsorted(ticks, ticks - reach), np.searchsorted(ticks, ticks + reach + 1)
    return last - first - 1
