"""Check that a recording is fit to go by, and that the simulation is true to it."""

from typing import NamedTuple

import numpy as np

from policies.core.amounts import SECOND
from simulator.compare import Comparison
from simulator.runs import members_of_runs
from simulator.statistics import Floats
from simulator.table import RECORDED, STOCK
from simulator.verdict.changes import Changes
from simulator.verdict.yardstick import NOTICEABLE, Yardstick
from snugfit_common.duration import format_time
from snugfit_common.wording import counted

ENOUGH_JOBS, ENOUGH_RUNS = 200, 20
ENOUGH_TURNS = 3  # The pool begins empty, so it must fill and turn over a few times.
STRETCHES = 10
FAR = 2  # A recorded wait is far off if it differs from the simulated one by this factor.
BINDING_SECONDS = 5  # A real cluster takes up to this long to start a pod that need not queue.


class Mismatch(NamedTuple):
    """A mismatch describes recorded waits that the simulation does not reproduce."""

    sentence: str
    is_longer: bool


def busy_span(comparison: Comparison) -> float:
    """Return the seconds in which all but the first and last tenth of the jobs arrive.

    The tenths are left out because a dump has some very old pods.
    """
    arrivals = sorted(comparison.simulated[0].arrivals)
    tenth = len(arrivals) // 10
    return (arrivals[-1 - tenth] - arrivals[tenth]) / SECOND


def has_reused_run_names(comparison: Comparison, yardstick: Yardstick) -> bool:
    """Say whether most jobs are in runs that keep beginning anew throughout the recording.

    Then `run` may name a pipeline, or be an older file's column that means something else.
    """
    jobs, span = comparison.workload.jobs, busy_span(comparison)
    if not yardstick.goes_by_runs or span < ENOUGH_TURNS * yardstick.mean_duration:
        return False
    sizes = []
    for members in members_of_runs(comparison.workload):
        firsts = [jobs[at].arrival for at in members if jobs[at].run and not jobs[at].after]
        if firsts and (max(firsts) - min(firsts)) / SECOND > span / 2:
            sizes.append(len(members))
    return len(sizes) > 1 and 2 * sum(sizes) > len(jobs)  # A workflow's trace is one such run.


def too_short(comparison: Comparison, yardstick: Yardstick, gained: Changes | None) -> str:
    """Return why the recording is too short, or nothing.

    `gained` has the changes that the verdict rests on, if any.
    """
    first = comparison.simulated_summaries[0]
    span, placed = busy_span(comparison), first.jobs - first.unplaceable
    if placed < ENOUGH_JOBS:
        return f"it has only {counted(placed, 'job')}"
    if yardstick.goes_by_runs and first.runs < ENOUGH_RUNS:
        return f"it has only {counted(first.runs, 'run')}"
    if span < ENOUGH_TURNS * yardstick.mean_duration:
        within = f"within {format_time(span)}" if span else "at once"
        runs_for = format_time(yardstick.mean_duration)
        return f"most of its jobs arrive {within}, and one runs for {runs_for} on average"
    if gained and _rests_on_one_stretch(gained, yardstick):
        what = "runs" if yardstick.goes_by_runs else "jobs"
        return f"the whole gain comes from one stretch, with 1 in {STRETCHES} of the {what}"
    return ""


def _rests_on_one_stretch(changes: Changes, yardstick: Yardstick) -> bool:
    def gains_without_best_stretch(name: str) -> bool:
        before, after = (
            np.array([stretch.sum() for stretch in np.array_split(terms, STRETCHES)])
            for terms in _terms_of(name, changes)
        )
        rest = np.argsort(before - after)[:-1]
        return bool(after[rest].sum() < (1 - NOTICEABLE) * before[rest].sum())

    return not any(map(gains_without_best_stretch, yardstick.measure.deciding))


def _terms_of(figure: str, changes: Changes) -> list[Floats]:
    """Return what each job or run adds to a deciding figure, before and after."""
    if figure == "run_delay":
        return [runs.delays for runs in changes.runs]
    weights = changes.sizes if figure == "size_weighted_wait" else 1
    return [waits * weights for waits in changes.waits]


def mismatch(comparison: Comparison, yardstick: Yardstick) -> Mismatch | None:
    """Compare the recorded waits with the nearer stock policy's, as either may be the cluster's."""
    if comparison.recorded is None:
        return None
    schedules = [
        schedule for schedule in comparison.simulated if schedule.policy in STOCK
    ] or comparison.simulated
    waits = {
        schedule.policy: (
            np.array(schedule.starts, dtype=float) - np.array(schedule.arrivals, dtype=float)
        )
        / SECOND
        for schedule in (*schedules, comparison.recorded)
    }
    in_both = ~np.isnan(waits[RECORDED] + waits[schedules[0].policy])
    if not in_both.any():
        return None
    means = {name: float(each[in_both].mean()) for name, each in waits.items()}
    real = means.pop(RECORDED)
    slack = max(yardstick.felt, BINDING_SECONDS)
    if any(max(real, w) <= FAR * min(real, w) or abs(real - w) <= slack for w in means.values()):
        return None
    nearest = min(means, key=lambda name: abs(means[name] - real))
    facts = (
        f"The recorded mean wait, {format_time(real)}, is far from the simulated one, "
        f"{format_time(means[nearest])} under {nearest}."
    )
    if real > means[nearest]:
        return Mismatch(
            f"{facts} The real waits came from outside the model: quotas, affinity, volumes, "
            "nodes that were still starting, or pods that the recording lacks.",
            is_longer=True,
        )
    return Mismatch(
        f"{facts} The real cluster had more room than the model, or used it better: check the "
        "nodes and the units of the requests.",
        is_longer=False,
    )
