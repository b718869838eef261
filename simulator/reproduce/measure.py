"""Runs an experiment: each policy, at each setting, with each seed."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import product
from multiprocessing import get_context
from statistics import fmean

import numpy as np
from tqdm import tqdm

from policies.core.amounts import SECOND
from simulator.engine import simulate
from simulator.reproduce.experiments import POLICIES, Experiment
from simulator.statistics import StartedJobs, is_growing, margin
from snugfit_common.interrupts import starting_workers

SAMPLES = 200  # Of the queue, over a run.

Case = tuple[float, str, int]  # A setting, a policy and a seed.


@dataclass(frozen=True)
class Measurement:
    """One run. As in the paper, the queue is watched only while jobs arrive."""

    seed: int
    jobs: int
    slots: float
    mean_queue: float
    unstable: bool
    queue: list[int]  # At even steps from the first arrival to the last.


@dataclass(frozen=True)
class Cell:
    """The trials of one policy at one setting."""

    measurements: list[Measurement]

    @property
    def mean(self) -> float:
        return fmean(measurement.mean_queue for measurement in self.measurements)

    @property
    def margin(self) -> float | None:
        return margin([measurement.mean_queue for measurement in self.measurements])

    @property
    def unstable(self) -> int:
        return sum(measurement.unstable for measurement in self.measurements)


Cells = dict[tuple[float, str], Cell]  # By setting and policy.


def measure(experiment: Experiment, seeds: int, workers: int) -> Cells:
    cases = list(product(experiment.settings, POLICIES, range(seeds)))
    measurements = _run_all(experiment, cases, min(workers, len(cases)))
    bar = tqdm(measurements, experiment.name, len(cases), leave=False, unit=" runs", disable=None)
    cells: Cells = defaultdict(lambda: Cell([]))
    for (setting, policy, _), measurement in zip(cases, bar, strict=True):
        cells[setting, policy].measurements.append(measurement)
    return dict(cells)


def _run_all(experiment: Experiment, cases: list[Case], workers: int) -> Iterator[Measurement]:
    run = partial(_run, experiment)
    if workers == 1:
        yield from map(run, cases)
        return
    with ExitStack() as stack:
        with starting_workers():
            pool = stack.enter_context(get_context("spawn").Pool(workers))
        yield from pool.imap(run, cases)


def _run(experiment: Experiment, case: Case) -> Measurement:
    setting, policy, seed = case
    workload = experiment.workload(setting, seed)
    jobs = StartedJobs.of(workload, simulate(workload, policy, slot=experiment.slot))
    end = float(jobs.arrivals[-1])
    return Measurement(
        seed=seed,
        jobs=len(jobs.arrivals),
        slots=end * SECOND / experiment.slot,
        mean_queue=float(np.minimum(jobs.waits, end - jobs.arrivals).sum()) / (end or 1),
        unstable=is_growing(jobs),
        queue=jobs.queue_at(np.linspace(0, end, SAMPLES)).tolist(),
    )
