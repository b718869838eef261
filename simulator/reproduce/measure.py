"""Measure an experiment, by simulating each policy at each setting with each seed."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import product
from statistics import fmean

import numpy as np

from policies.core.amounts import SECOND
from simulator.cores import Progress, progress_bar, run_on_cores
from simulator.engine import simulate
from simulator.reproduce.experiments import POLICIES, Experiment
from simulator.statistics import StartedJobs, is_growing, margin

SAMPLES = 200  # A simulation's queue is sampled so many times.


@dataclass(frozen=True)
class Measurement:
    """This describes one simulation.

    As in the paper, the queue is watched only while jobs arrive.
    """

    seed: int
    jobs: int
    slots: float
    mean_queue: float
    unstable: bool
    queue: list[int]  # It is sampled at even steps from the first arrival to the last.


@dataclass(frozen=True)
class Cell:
    """A cell has the measurements of one policy at one setting."""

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


Cells = dict[tuple[float, str], Cell]  # The key is a setting and a policy.


def measure(experiment: Experiment, seeds: int, workers: int) -> Cells:
    cases = list(product(experiment.settings, POLICIES, range(seeds)))
    tasks = [partial(_measure_case, experiment, *case) for case in cases]
    with progress_bar(len(cases), experiment.name, "simulations") as bar:
        measurements = run_on_cores(tasks, bar.update, workers)
    cells: Cells = defaultdict(lambda: Cell([]))
    for (setting, policy, _), measurement in zip(cases, measurements, strict=True):
        cells[setting, policy].measurements.append(measurement)
    return dict(cells)


def _measure_case(
    experiment: Experiment, setting: float, policy: str, seed: int, progress: Progress
) -> Measurement:
    workload = experiment.workload(setting, seed)
    jobs = StartedJobs.of(workload, simulate(workload, policy, slot=experiment.slot))
    end = float(jobs.arrivals[-1])
    progress(1)
    return Measurement(
        seed=seed,
        jobs=len(jobs.arrivals),
        slots=end * SECOND / experiment.slot,
        mean_queue=float(np.minimum(jobs.waits, end - jobs.arrivals).sum()) / (end or 1),
        unstable=is_growing(jobs),
        queue=jobs.queue_at(np.linspace(0, end, SAMPLES)).tolist(),
    )
