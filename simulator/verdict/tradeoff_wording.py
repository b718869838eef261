"""Write the verdict on an autoscaled pool: what to set, what that saves, and for how much time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isinf

from simulator.runs import has_runs
from simulator.table import BASELINE, format_node_hours
from simulator.verdict import certainty, helm, next_step, wording
from simulator.verdict.choice import Action
from simulator.verdict.curves import CurvePoint
from simulator.verdict.evidence import Evidence
from simulator.verdict.next_step import Again, Step
from simulator.verdict.stretches import FEWEST_STRETCHES
from simulator.verdict.tradeoff import (
    LEAST_LEAD,
    LEAST_SAVING,
    MOST_SLOWING,
    MOSTLY,
    PRICE_OF_TIME,
    Tradeoff,
    share_at_limit,
)
from simulator.verdict.verdict import Caveat
from simulator.verdict.yardstick import BY_RUNS
from simulator.workload import has_snugfit
from snugfit_common.autoscale import AutoscaleFlag, format_autoscale
from snugfit_common.duration import format_exactly, format_time
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.wording import counted

MODEL = "In this model, new nodes are equal and nothing is evicted, so no pool is consolidated."
RULE = (
    "The best setting saves most once each 1% of added run time is charged as "
    f"{PRICE_OF_TIME}% of node-hours. To be worth a change, it must still gain then, save at least "
    f"{LEAST_SAVING:.0%}, and add at most {MOST_SLOWING:.0%} of run time. snugfit must also gain "
    f"{100 * LEAST_LEAD:.0f} points more than the best delay."
)
_DELAY_FLAG = "--new-pod-scale-up-delay"


def advice(tradeoff: Tradeoff) -> str:
    if tradeoff.action == Action.TOO_LITTLE_DATA:
        return "Too little data to tell"
    wait = format_exactly(tradeoff.after.setting.wait)
    if tradeoff.action == Action.INSTALL:
        policy = tradeoff.after.setting.policy
        value = f"scaleUpAfter to {wait}"
        value += "" if policy == DEFAULT_POLICY else f" with the policy {policy}"
        is_there = has_snugfit(tradeoff.comparison.workload)
        return f"Set {value}" if is_there else f"Install snugfit and set {value}"
    packing = " under MostAllocated" if tradeoff.needs_packing else ""
    if tradeoff.action == Action.DELAY and tradeoff.ours:
        return f"The autoscaler's own delay of {wait}{packing} would do as well, with no snugfit"
    if tradeoff.action == Action.DELAY:
        return f"Set the autoscaler's own delay to {wait}{packing}"
    if tradeoff.action == Action.SWITCH:
        return "Switch kube-scheduler to MostAllocated"
    if tradeoff.ours is None:
        return "The autoscaler's own delay saves nothing that is worth a change"
    return "Neither snugfit nor the autoscaler's own delay saves enough to be worth a change"


def outcome(tradeoff: Tradeoff) -> str:
    """Return the end of the headline, which follows its conditions."""
    if tradeoff.leaning == Action.NOTHING:
        return ""
    subject = "that"
    if tradeoff.action == Action.TOO_LITTLE_DATA:
        is_switch = tradeoff.leaning == Action.SWITCH
        subject = f"so far {'MostAllocated' if is_switch else _name(tradeoff.after)}"
    return f": {subject} {_effect(tradeoff.after, tradeoff.before)}"


def reason(tradeoff: Tradeoff, evidence: Evidence) -> str:
    today, ours = tradeoff.today, tradeoff.ours
    what = "a run" if evidence.yardstick.goes_by_runs else "a job with its wait"
    given = f" and a delay of {format_exactly(today.setting.wait)}" if today.setting.wait else ""
    sentences = [
        f"Under {wording.title(today.summary)}{given}, the pool takes "
        f"{format_node_hours(today.node_hours)} node-hours, and {what} takes "
        f"{format_time(today.run_time)} on average."
    ]
    if ours and tradeoff.leaning != Action.INSTALL:  # Otherwise the headline has said so.
        policy, wait = ours.setting.policy, format_exactly(ours.setting.wait)
        best = f"For {policy} the best scaleUpAfter is {wait}, which {_effect(ours, today)}."
        sentences.append(best)
    if tradeoff.leaning != Action.DELAY:
        sentences.append(_best_delay(tradeoff))
    if ours and tradeoff.leaning != Action.DELAY and tradeoff.lead < LEAST_LEAD:
        sentences.append("With no clear lead for snugfit, the autoscaler's delay would do as well.")
    if tradeoff.leaning == Action.NOTHING and (cheap := _cheap_but_slow(tradeoff)):
        sentences.append(f"If time matters less, {_name(cheap)} {_effect(cheap, today)}.")
    if tradeoff.needs_packing and tradeoff.leaning != Action.SWITCH:
        sentences.append(
            f"By itself, {BASELINE} takes {tradeoff.saving_by_packing:.0%} fewer node-hours than "
            "kube-scheduler's default."
        )
    return " ".join(sentences)


def _best_delay(tradeoff: Tradeoff) -> str:
    delay, today = tradeoff.delay, tradeoff.today
    if delay is today:
        other = "other " if today.setting.wait else ""
        return f"No {other}delay of the autoscaler's own saves enough to pay for its run time."
    wait = format_exactly(delay.setting.wait)
    return f"The autoscaler's best delay is {wait}, which {_effect(delay, today)}."


def _cheap_but_slow(tradeoff: Tradeoff) -> CurvePoint | None:
    """Return the quickest setting that saves enough, where none is worth its run time."""
    points = [*tradeoff.curves.delays, *tradeoff.curves.ours]  # A tie needs no snugfit.
    cheap = (point for point in points if tradeoff.saving(point.node_hours) >= LEAST_SAVING)
    quickest = min(cheap, key=lambda point: point.run_time, default=None)
    return None if quickest is tradeoff.ours or quickest is tradeoff.delay else quickest


def gain(tradeoff: Tradeoff) -> str:
    interval = tradeoff.interval
    if interval.low == interval.high == 0 or tradeoff.after is tradeoff.before:
        return ""
    if isinf(interval.low):
        return (
            f"The jobs come in fewer than {FEWEST_STRETCHES} separate stretches, which is too "
            "little data for an interval."
        )
    ends = interval.low, interval.high
    shares = " to ".join(f"{end / interval.before:z,.0%}" for end in ends)
    return (
        f"The 95% interval of the saving is {' to '.join(map(format_node_hours, ends))} node-hours "
        f"({shares}), from {interval.stretches} stretches."
    )


def cost(tradeoff: Tradeoff) -> str:
    new, old = tradeoff.after.summary, tradeoff.before.summary
    waits = wording.change("mean_wait", new, old)
    delays = f"{wording.capital(waits)}."
    if has_runs(tradeoff.comparison.workload):
        delays = f"For runs, {wording.change('p95_run_delay', new, old)}. For single jobs, {waits}."
    match tradeoff.action:
        case Action.INSTALL:
            return f"A second scheduler to run. {delays}"
        case Action.DELAY:
            return f"Every pod that needs a new node waits for the delay. {delays}"
        case Action.SWITCH:
            return wording.COST_OF_SWITCH
        case _:
            return ""


def remedy(tradeoff: Tradeoff, evidence: Evidence) -> str:
    if tradeoff.action == Action.INSTALL and evidence.yardstick.measure is BY_RUNS:
        return "If a lint or the like must stay quick, give its pod a `snugfit/run` of its own."
    if tradeoff.leaning == Action.INSTALL or evidence.yardstick.goes_by_runs:
        return ""
    return (
        "snugfit saves most where runs have pods with time to spare, but no run here has several."
    )


def doubts(
    tradeoff: Tradeoff, evidence: Evidence, again: Again, longer: Sequence[Step]
) -> Iterator[Caveat]:
    if evidence.bursts.raise_doubt:
        sentence = wording.doubt_of_bursts(evidence)
        # A delay keeps the order of a burst, but our policies may put its longest job last.
        if evidence.bursts.hide_the_runs and tradeoff.action == Action.INSTALL:
            name_them = again.simulate("Name the runs, and simulate again")
            yield Caveat(sentence, "if nobody waits for a whole burst of jobs", name_them)
        else:
            yield Caveat(sentence)
    if tradeoff.action == Action.INSTALL and not tradeoff.lead_is_sure:
        sentence = "There is too little data to rule out that the delay would do as well."
        yield Caveat(sentence, "if more data agrees" * (not tradeoff.is_short), longer)
    if tradeoff.ours and (other := tradeoff.better_policy):
        yield Caveat(
            f"In the table, {other} does better than {tradeoff.ours.setting.policy}. Among many "
            "policies one wins by luck. To weigh it, give `--policy` only it, least-allocated and "
            "most-allocated."
        )
    if tradeoff.action == Action.DELAY:
        yield Caveat(
            f"That delay is Cluster Autoscaler's `{_DELAY_FLAG}`. Karpenter has none for a pod: "
            "its `--batch-idle-duration` and `--batch-max-duration` hold back whole batches, which "
            "was not simulated."
        )
    if (share := share_at_limit(evidence)) > MOSTLY:
        yield Caveat(f"{_at_limit(evidence, share)}, so a higher one would end runs sooner.")


def why_waits_decide(evidence: Evidence) -> str:
    """Say why the verdict on an autoscaled pool is like that on a fixed one."""
    autoscale, old = evidence.comparison.workload.autoscale, evidence.incumbent
    assert autoscale
    why = f"Under {old.policy}, the pool never grows beyond its {counted(autoscale.fixed, 'node')}"
    if (share := share_at_limit(evidence)) > MOSTLY:
        why = _at_limit(evidence, share)
    return f"{why}, so waits decide, as on a fixed pool."


def _at_limit(evidence: Evidence, share: float) -> str:
    limit = counted(evidence.nodes, "node")
    return f"For {share:.0%} of the waiting, the pool is at its limit of {limit}"


def steps(tradeoff: Tradeoff, again: Again, longer: list[Step]) -> list[Step]:
    ours = tradeoff.ours
    match tradeoff.action:
        case Action.INSTALL:
            return [_install(tradeoff, tradeoff.after)]
        case Action.DELAY if ours and tradeoff.is_worthwhile(ours):
            return [*_set_delay(tradeoff, again), _install(tradeoff, ours).only("With Karpenter")]
        case Action.DELAY:
            return _set_delay(tradeoff, again)
        case Action.SWITCH:
            return [next_step.SWITCH]
        case Action.NOTHING:
            return again.record(certainty.USUAL_DAYS, "later", "When the load has changed")
        case _:
            return longer


def _install(tradeoff: Tradeoff, point: CurvePoint) -> Step:
    comparison, (policy, wait) = tradeoff.comparison, point.setting
    options = replace(comparison.options, scale_up_after=wait)
    return helm.move_pool(comparison.workload, policy, options, point.summary.max_wait)


def _set_delay(tradeoff: Tradeoff, again: Again) -> list[Step]:
    workload, delay = tradeoff.comparison.workload, tradeoff.after.setting.wait
    assert workload.autoscale
    boot, idle = workload.autoscale.boot, workload.autoscale.idle
    switch = [next_step.SWITCH] if tradeoff.needs_packing else []
    return switch + again.simulate(
        f"Give Cluster Autoscaler `{_DELAY_FLAG}={format_exactly(delay)}`. To see all the figures "
        "with that delay",
        "--autoscale",
        format_autoscale(AutoscaleFlag(len(workload.nodes), boot, idle, delay)),
    )


def _name(point: CurvePoint) -> str:
    policy, wait = point.setting.policy, format_exactly(point.setting.wait)
    return f"{policy} with scaleUpAfter {wait}" if point.setting.is_ours else f"a delay of {wait}"


def _effect(new: CurvePoint, old: CurvePoint) -> str:
    share = new.run_time / old.run_time - 1 if old.run_time else 0
    time = f"for {share:,.0%} more" if share > 0 else f"with {-share:.0%} less"
    time = time if round(share, 2) else "with about the same"
    return f"{_saves(old.node_hours, new.node_hours)}, {time} run time"


def _saves(before: float, after: float) -> str:
    if not (before and round(share := abs(after / before - 1), 2)):
        return "saves next to nothing"
    hours = format_node_hours(abs(before - after))
    return f"{'saves' if after < before else 'adds'} {hours} node-hours ({share:,.0%})"
