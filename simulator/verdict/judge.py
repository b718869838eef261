"""Put a verdict together, from the evidence and from the reasons to doubt it."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, isinf

from simulator.compare import Comparison, Origin, settings_as_flags
from simulator.figures import Interval
from simulator.files.columns.units import why_nothing_fits
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
from simulator.verdict import (
    certainty,
    checks,
    helm,
    next_step,
    proof_wording,
    tradeoff_wording,
    wording,
)
from simulator.verdict.choice import Action
from simulator.verdict.evidence import Evidence
from simulator.verdict.next_step import Again, Step
from simulator.verdict.proof import Proof
from simulator.verdict.tradeoff import LEAST_SAVING, Tradeoff, goes_by_cost
from simulator.verdict.verdict import (
    FEW_LEFT_OUT,
    IF_LONGER_AGREES,
    Caveat,
    Verdict,
    conditions_of,
    on_conditions,
    steps_for,
)
from simulator.verdict.yardstick import Yardstick
from simulator.workload import NO_PACKING, growth_in, unpacked
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.recording import SNUGFIT, RecordedFrom
from snugfit_common.wording import counted, excerpt


def judge(comparison: Comparison, origin: Origin) -> Verdict:
    workload = comparison.workload
    if comparison.nothing_fits and unpacked(workload):
        cure = "Raise the pool's limit" if workload.autoscale else "Give more nodes"
        why = f"{NO_PACKING.capitalize()}. {cure}."
        return Verdict(Action.NONE, "None of these jobs started.", why)
    if comparison.nothing_fits:
        why = why_nothing_fits(workload)
        return Verdict(Action.NONE, "No node could hold any of these jobs.", why)
    arguments = [*origin.arguments, *settings_as_flags(comparison.options, comparison.slot)]
    again = Again(workload, arguments)
    yardstick = Yardstick.of(workload, comparison.simulated_summaries[0])
    found = list(_doubts_of_inputs(comparison, yardstick, again))  # The gravest come first.
    proof = Proof.of(comparison, yardstick)
    if proof and not workload.autoscale:
        return proof_wording.verdict_of(proof, again, found)

    covered = checks.time_covered(workload, comparison.simulated[0].arrivals)
    is_short = _is_short(covered, origin)
    evidence = Evidence.of(comparison, yardstick, is_short)
    if evidence is None:
        return Verdict(
            Action.NONE,
            "These simulations do not tell what to do.",
            f"That takes two policies or more, with {BASELINE} or {KUBE_DEFAULT} among them.",
            doubts=[doubt.sentence for doubt in found],
            steps=again.simulate("Compare all the policies"),
        )

    if not workload.autoscale:
        return _by_waits(evidence, origin, again, found, covered)
    tradeoff = Tradeoff.of(evidence, is_short)
    if tradeoff and goes_by_cost(evidence, tradeoff):
        return _by_cost(tradeoff, evidence, origin, again, found, covered)
    if proof:
        verdict = proof_wording.verdict_of(proof, again, [*found, Caveat(tradeoff_wording.MODEL)])
    else:
        verdict = _by_waits(evidence, origin, again, found, covered)
    reason = f"{tradeoff_wording.why_waits_decide(evidence)} {verdict.reason}"
    return replace(verdict, reason=reason, tradeoff=tradeoff)


def _by_cost(
    tradeoff: Tradeoff,
    evidence: Evidence,
    origin: Origin,
    again: Again,
    found: list[Caveat],
    covered: float,
) -> Verdict:
    action, changes, interval = tradeoff.action, tradeoff.changes, tradeoff.interval
    longer = _more_data(interval, LEAST_SAVING * interval.before, again, covered, origin)
    found = [
        *found,
        *_doubt_of_length(action, covered, origin, longer),
        *tradeoff_wording.doubts(tradeoff, evidence, again, longer),
        *_doubts_of_scope(tradeoff.comparison, origin),
    ]
    conditions, steps = conditions_of(found), tradeoff_wording.steps(tradeoff, again, longer)
    advice = on_conditions(tradeoff_wording.advice(tradeoff), conditions)
    is_change = tradeoff.after is not tradeoff.before
    return Verdict(
        action,
        f"{advice}{tradeoff_wording.outcome(tradeoff)}.",
        tradeoff_wording.reason(tradeoff, evidence),
        tradeoff_wording.gain(tradeoff),
        tradeoff_wording.cost(tradeoff),
        tradeoff_wording.remedy(tradeoff, evidence),
        [doubt.sentence for doubt in found],
        _next(action, steps, found, origin, again),
        conditions,
        changes,
        [interval, changes.interval(evidence.yardstick.measure.deciding[0])],
        changes.teams() if is_change else (),
        evidence,
        tradeoff,
        goes_by_cost=True,
    )


def _by_waits(
    evidence: Evidence, origin: Origin, again: Again, found: list[Caveat], covered: float
) -> Verdict:
    action, interval = evidence.choice.action, evidence.interval
    worthwhile = evidence.yardstick.worthwhile(interval.before)
    longer = _more_data(interval, worthwhile, again, covered, origin)
    found = [
        *found,
        *_doubt_of_length(action, covered, origin, longer),
        *_doubts_of_choice(evidence, origin, _is_short(covered, origin), longer),
        *_doubts_of_scope(evidence.comparison, origin),
    ]
    conditions, steps = conditions_of(found), _steps_for(evidence, again, longer)
    if action == Action.NAME_RUNS and not again.workload.doubtful_units:
        conditions = []  # No longer recording would help.
    else:
        steps = _next(action, steps, found, origin, again)
    return Verdict(
        action,
        f"{on_conditions(wording.advice(evidence), conditions)}.",
        wording.reason(evidence),
        _gain(evidence, origin),
        wording.cost(evidence),
        wording.remedy(evidence),
        [doubt.sentence for doubt in found],
        steps,
        conditions,
        evidence.changes,
        [evidence.interval],
        evidence.changes.teams(),
        evidence,
    )


def _is_short(covered: float, origin: Origin) -> bool:
    return covered < checks.A_WEEK and not origin.is_made_up  # Made-up jobs have no quiet days.


def _next(
    action: Action, steps: list[Step], found: list[Caveat], origin: Origin, again: Again
) -> list[Step]:
    """Return the next steps, given those for a verdict in which nothing else is in doubt."""
    if not origin.is_made_up:
        return steps_for(action, steps, found)
    if action == Action.TOO_LITTLE_DATA:
        return steps
    return [again.from_prometheus("Record your own cluster", certainty.USUAL_DAYS, "week")]


def _gain(evidence: Evidence, origin: Origin) -> str:
    if evidence.bursts.hide_the_runs or not evidence.incumbent.max_wait:
        return ""  # Shorter waits may be no gain, or there are none to shorten.
    gain = certainty.describe(evidence.interval, evidence.yardstick)
    if evidence.choice.action == Action.ADD_NODES:
        return f"By {evidence.challenger.policy} on today's nodes: {gain[0].lower()}{gain[1:]}"
    if origin.is_made_up:
        return gain
    return gain + certainty.days_that_differ(
        evidence.changes, evidence.interval, evidence.yardstick
    )


def _doubts_of_inputs(
    comparison: Comparison, yardstick: Yardstick, again: Again
) -> Iterator[Caveat]:
    mend = again.simulate("Mend that, and simulate again")
    for doubt in comparison.workload.doubtful_units:
        yield Caveat(f"A unit looks wrong: {doubt}.", "if the units are right", mend)
    if (growth := growth_in(comparison.workload)) and not comparison.workload.autoscale:
        yield Caveat(
            f"The recorded pool grew and shrank, between {growth.fewest_nodes:,} and "
            f"{growth.most_nodes:,} nodes, but was simulated as a fixed one. With `--autoscale`, "
            "the verdict weighs node-hours against run time.",
            "if the pool does not autoscale",
            again.as_it_grew(growth),
        )
    if checks.has_reused_run_names(comparison, yardstick):
        yield Caveat(
            "Most jobs are in runs that last through most of the recording. Give each build a "
            "`run` of its own, or add --column run=- if that column means something else.",
            "if the runs are named rightly",
            mend,
        )
    if steps := sum(bool(job.after) and not job.run_name for job in comparison.workload.jobs):
        yield Caveat(
            f"There is an `after` but no `run` for {counted(steps, 'job')}, so the figures do not "
            "show when a whole workflow ends. Give the jobs of each workflow one `run`.",
            "if nobody waits for a whole workflow",
            mend,
        )
    first = comparison.simulated_summaries[0]
    if first.unplaceable:
        verb = (
            "No place was found for" if unpacked(comparison.workload) else "No node could ever hold"
        )
        yield Caveat(
            f"{verb} {counted(first.unplaceable, 'job')} of {first.jobs:,}, "
            "left out of the policies' figures.",
            "for the jobs that fit" if first.unplaceable > FEW_LEFT_OUT * first.jobs else "",
        )
    if mismatch := checks.mismatch(comparison, yardstick):
        cause = [next_step.FIND_THE_CAUSE] if mismatch.is_longer else []
        yield Caveat(mismatch.sentence, "if the simulation is true to your cluster", cause)
    if sentence := checks.mismatch_in_cost(comparison):
        yield Caveat(sentence, "if the simulation is true to your cluster")
    recording = comparison.workload.recording
    if recording and recording.unseen and recording.source == RecordedFrom.PROMETHEUS:
        yield Caveat(f"Prometheus did not show these: {excerpt(', '.join(recording.unseen))}.")


def _doubt_of_length(
    action: Action, covered: float, origin: Origin, longer: list[Step]
) -> Iterator[Caveat]:
    if _is_short(covered, origin):
        condition = "" if action == Action.TOO_LITTLE_DATA else IF_LONGER_AGREES
        yield Caveat(certainty.too_short(covered), condition, longer)


def _doubts_of_choice(
    evidence: Evidence, origin: Origin, is_short: bool, longer: list[Step]
) -> Iterator[Caveat]:
    comparison, action, pace = evidence.comparison, evidence.choice.action, evidence.pace
    if evidence.bursts.raise_doubt and action != Action.NAME_RUNS:
        yield Caveat(wording.doubt_of_bursts(evidence))
    is_open = evidence.yardstick.leaves_open(evidence.interval)
    if action in (Action.INSTALL, Action.SWITCH) and is_open:
        yield Caveat(certainty.never_drains(evidence.changes), certainty.IF_LOAD_STAYS)
    if action == Action.SWITCH and evidence.choice.extender_may_gain:
        sentence = "There is too little data to tell whether the extender would gain more."
        yield Caveat(sentence, "until more data shows whether snugfit does better")
    if action == Action.NOTHING and (sentence := certainty.thin_tail(evidence)):
        yield Caveat(sentence, "" if origin.is_made_up else IF_LONGER_AGREES, longer)
    if (
        action == Action.ADD_NODES
        and isinf(evidence.interval.low)
        and not (origin.is_made_up or is_short)
    ):
        yield Caveat("The waiting comes from a few busy periods, or one.", certainty.IF_LOAD_STAYS)
    elif (
        action == Action.ADD_NODES and is_open and not is_short and not pace.is_beyond_any_scheduler
    ):
        sentence = "It is open whether a better policy would do in place of more nodes."
        yield Caveat(sentence, "" if origin.is_made_up else IF_LONGER_AGREES, longer)
    tried = sum(job.scheduler == SNUGFIT for job in comparison.workload.jobs)
    if tried and comparison.recorded:
        yield Caveat(f"snugfit scheduled only {counted(tried, 'job')}: too few to show its effect.")
    if pace.is_beyond_any_scheduler and not (action == Action.ADD_NODES and pace.keeps_coming):
        yield Caveat(
            "If jobs kept coming at this pace, any scheduler would need at least "
            f"{counted(pace.fewest_nodes, 'node')}, as `snugfit bound` says."
        )


def _doubts_of_scope(comparison: Comparison, origin: Origin) -> Iterator[Caveat]:
    if comparison.workload.autoscale:
        yield Caveat(tradeoff_wording.MODEL)
    if missing := [name for name in (DEFAULT_POLICY, *STOCK) if name not in comparison.schedules]:
        yield Caveat(f"It was not compared with {' or '.join(missing)}.")
    if origin.is_made_up:
        yield Caveat("These jobs are made up, and yours will differ.")


def _more_data(
    interval: Interval, worthwhile: float, again: Again, covered: float, origin: Origin
) -> list[Step]:
    if origin.is_made_up:
        jobs = ceil(certainty.times_as_much(interval, worthwhile) * len(again.workload.jobs))
        return again.simulate("Make up more jobs", "--count", str(jobs))
    days = certainty.days_wanted(interval, worthwhile, covered)
    return again.record(days, "longer", note=certainty.how_many_more(days, covered))


def _steps_for(evidence: Evidence, again: Again, longer: list[Step]) -> list[Step]:
    """Return the next steps for a verdict in which nothing else is in doubt."""
    comparison, best, days = evidence.comparison, evidence.challenger, certainty.USUAL_DAYS
    match evidence.choice.action:
        case Action.INSTALL:
            workload, options = comparison.workload, comparison.options
            return [helm.move_pool(workload, best.policy, options, best.max_wait)]
        case Action.SWITCH:
            return [next_step.SWITCH]
        case Action.ADD_NODES:
            return again.record(days, "after", "Add them, and once they have run long enough")
        case Action.NOTHING:
            return again.record(days, "later", "When the load has changed")
        case Action.NAME_RUNS if comparison.recorded and "--nodes" not in again.arguments:
            return again.record(days, "named", "Name the runs, and once enough have come")
        case Action.NAME_RUNS:
            return again.simulate("Name the runs, and simulate again")
        case _:
            return longer
