"""Check that a recording is fit to go by, and that the simulation is true to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policies.core.amounts import SECOND
from simulator.compare import Comparison
from simulator.figures import RECORDED
from simulator.runs import members_of_runs
from simulator.table import STOCK
from simulator.verdict.yardstick import Yardstick
from simulator.workload import Workload
from snugfit_common.duration import format_time
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.recording import SNUGFIT, RecordedFrom
from snugfit_common.units import DAY

# Load has a weekly rhythm, so less says little. A week's arrivals span a little under seven days.
A_WEEK = 6 * DAY / SECOND
ENOUGH_TURNS = 3  # In fewer mean durations, any run lasts through most of a recording.
FAR = 2  # A recorded wait is far off if it differs from the simulated one by this factor.
FAR_IN_COST = 1.5  # Node-hours vary far less than waits do.
BINDING_SECONDS = 5  # A real cluster takes up to this long to start a pod that need not queue.


class Mismatch(NamedTuple):
    """A mismatch describes recorded waits that the simulation does not reproduce."""

    sentence: str
    is_longer: bool


def busy_span(arrivals: Sequence[int]) -> float:
    """Return the seconds in which all but the first and last tenth of the jobs arrive.

    The tenths are left out because a dump has some very old pods.
    """
    arrivals, tenth = sorted(arrivals), len(arrivals) // 10
    return (arrivals[-1 - tenth] - arrivals[tenth]) / SECOND


def time_covered(workload: Workload, arrivals: Sequence[int]) -> float:
    """Return the seconds of a cluster's life that these arrivals show."""
    span, recording = (max(arrivals) - min(arrivals)) / SECOND, workload.recording
    if recording is None or recording.source == RecordedFrom.DUMPS:
        return min(span, 2 * busy_span(arrivals))
    length = (recording.end - recording.start).total_seconds()
    first, last = min(arrivals), max(arrivals)
    # A quiet weekend at either end was seen too. But jobs that were cut from a recording keep its
    # recording.json, and show much less.
    if span >= 2 / 3 * length:
        first, last = 0, recording.time_of(recording.end)
    gaps = [(recording.time_of(gap.start), recording.time_of(gap.end)) for gap in recording.gaps]
    unseen = sum(max(0, min(end, last) - max(start, first)) for start, end in gaps)
    return max(0, last - first - unseen) / SECOND


def has_reused_run_names(comparison: Comparison, yardstick: Yardstick) -> bool:
    """Say whether most jobs are in runs that keep beginning anew throughout the recording.

    Then `run` may name a pipeline, or be an older file's column that means something else.
    """
    jobs, span = comparison.workload.jobs, busy_span(comparison.simulated[0].arrivals)
    if not yardstick.goes_by_runs or span < ENOUGH_TURNS * yardstick.mean_duration:
        return False
    sizes = []
    for members in members_of_runs(comparison.workload):
        firsts = [jobs[at].arrival for at in members if jobs[at].run and not jobs[at].after]
        if firsts and (max(firsts) - min(firsts)) / SECOND > span / 2:
            sizes.append(len(members))
    return len(sizes) > 1 and 2 * sum(sizes) > len(jobs)  # A workflow's trace is one such run.


def mismatch(comparison: Comparison, yardstick: Yardstick) -> Mismatch | None:
    """Compare the recorded waits with those of each policy that may have been the cluster's."""
    if comparison.recorded is None:
        return None
    are_ours = [job.scheduler == SNUGFIT for job in comparison.workload.jobs]
    names = [*([DEFAULT_POLICY] if any(are_ours) else []), *([] if all(are_ours) else STOCK)]
    schedules = [schedule for schedule in comparison.simulated if schedule.policy in names]
    if any(are_ours) and DEFAULT_POLICY not in comparison.schedules:
        return None
    schedules = schedules or list(comparison.simulated)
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
    least, most = min(means.values()), max(means.values())
    if min(least / FAR, least - slack) <= real <= max(FAR * most, most + slack):
        return None
    nearest = min(means, key=lambda name: abs(means[name] - real))
    facts = (
        f"The recorded mean wait, {format_time(real)}, is far from the simulated one, "
        f"{format_time(means[nearest])} under {nearest}."
    )
    if real > means[nearest]:
        nodes = "nodes that were still starting"
        if comparison.workload.autoscale:
            nodes = "a longer boot or delay than you gave"
        causes = (
            f"from outside the model: quotas, affinity, volumes, {nodes}, or pods that the "
            "recording lacks"
        )
        if any(are_ours):
            causes = f"from snugfit, if it had other settings or gave way, or else {causes}"
        sentence = f"{facts} The real waits came {causes}."
        if _may_mix_pools(comparison.workload):
            sentence += " If the pods keep to one pool, record again with --taint or --node-name."
        return Mismatch(sentence, is_longer=True)
    cause = "check the nodes and the units of the requests"
    if comparison.workload.autoscale:
        cause = "check the nodes, their boot and idle times, and the units of the requests"
    elif any(are_ours):
        cause = "the replay of kube-scheduler may be too slow as well, and the saving too large"
    return Mismatch(
        f"{facts} The real cluster had more room than the model, or used it better: {cause}.",
        is_longer=False,
    )


def _may_mix_pools(workload: Workload) -> bool:
    """Say whether the replay may use other pools' nodes, since Prometheus hides node affinity."""
    recording = workload.recording
    if recording is None or recording.source != RecordedFrom.PROMETHEUS:
        return False
    return not (recording.selector or recording.taint or recording.node_name)


def mismatch_in_cost(comparison: Comparison) -> str:
    """Say so if a recorded pool took far more node-hours than any replay, or far fewer."""
    workload, recording = comparison.workload, comparison.workload.recording
    if not (workload.autoscale and recording and recording.growth):
        return ""
    summaries = comparison.simulated_summaries
    # The recording's figure covers all its time, also that in which no job of this file ran.
    length = (recording.end - recording.start).total_seconds()
    if not length / FAR_IN_COST < summaries[0].makespan < length * FAR_IN_COST:
        return ""
    real = recording.growth.node_hours
    nearest = min(summaries, key=lambda summary: abs(summary.node_hours - real))
    if nearest.node_hours / FAR_IN_COST <= real <= nearest.node_hours * FAR_IN_COST:
        return ""
    return (
        f"The recorded pool took {real:,.0f} node-hours, far from the {nearest.node_hours:,.0f} "
        f"simulated under {nearest.policy}. Check `--nodes` and the idle time. A real autoscaler "
        "may also consolidate, or keep nodes for pods that the recording lacks."
    )
