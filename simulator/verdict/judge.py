"""Put a verdict together, in the words that the terminal and the report share."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from textwrap import fill
from typing import NamedTuple

from simulator.compare import Comparison, Origin, settings_as_flags
from simulator.files.columns.units import why_nothing_fits
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK, keep_times_whole
from simulator.verdict import checks, next_step, wording
from simulator.verdict.choice import Action
from simulator.verdict.evidence import Evidence
from simulator.verdict.next_step import Step
from simulator.verdict.yardstick import Yardstick
from simulator.workload import NO_PACKING, unpacked
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.wording import counted

FEW_LEFT_OUT = 0.05  # If more than this share of the jobs fit no node, the headline says so.

WIDTH = 96
_LABEL_WIDTH = len("Verdict: ")


class Caveat(NamedTuple):
    sentence: str
    condition: str = ""  # The headline gains this.
    step: Step | None = None  # This would settle it.


@dataclass(frozen=True)
class Verdict:
    headline: str
    reason: str
    cost: str = ""
    remedy: str = ""
    doubts: list[str] = field(default_factory=list)
    next_step: Step | None = None
    evidence: Evidence | None = None


def judge(comparison: Comparison, origin: Origin) -> Verdict:
    if comparison.nothing_fits and unpacked(comparison.workload):
        return Verdict(
            "None of these jobs started.", f"{NO_PACKING.capitalize()}. Give more nodes."
        )
    if comparison.nothing_fits:
        return Verdict(
            "No node could hold any of these jobs.", why_nothing_fits(comparison.workload)
        )
    arguments = [*origin.arguments, *settings_as_flags(comparison.options, comparison.slot)]
    yardstick = Yardstick.of(comparison.workload, comparison.simulated_summaries[0])
    found = list(_doubts_of_inputs(comparison, yardstick, arguments))  # The gravest come first.
    evidence = Evidence.of(comparison, yardstick)
    if evidence is None:
        return Verdict(
            "These simulations do not tell what to do.",
            f"That takes two policies or more, with {BASELINE} or {KUBE_DEFAULT} among them.",
            doubts=[doubt.sentence for doubt in found],
            next_step=next_step.simulate_again("Compare all the policies", arguments),
        )

    found += _doubts_of_choice(evidence, origin)
    condition = next((f", {doubt.condition}" for doubt in found if doubt.condition), "")
    step = next((doubt.step for doubt in found if doubt.step), _step_for(evidence, arguments))
    if evidence.choice.action == Action.NAME_RUNS and not comparison.workload.doubtful_units:
        condition, step = "", _step_for(evidence, arguments)  # No longer recording would help.
    return Verdict(
        f"{wording.advice(evidence)}{condition}.",
        wording.reason(evidence),
        wording.cost(evidence),
        wording.remedy(evidence),
        [doubt.sentence for doubt in found],
        next_step.RECORD_YOURS if origin.is_made_up else step,
        evidence,
    )


def _doubts_of_inputs(
    comparison: Comparison, yardstick: Yardstick, arguments: list[str]
) -> Iterator[Caveat]:
    mend = next_step.simulate_again("Mend that, and simulate again", arguments)
    for doubt in comparison.workload.doubtful_units:
        yield Caveat(f"A unit looks wrong: {doubt}.", "if the units are right", mend)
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
        cause = next_step.FIND_THE_CAUSE if mismatch.is_longer else None
        yield Caveat(mismatch.sentence, "if the simulation is true to your cluster", cause)


def _doubts_of_choice(evidence: Evidence, origin: Origin) -> Iterator[Caveat]:
    comparison, action = evidence.comparison, evidence.choice.action
    gained = evidence.changes if action in (Action.INSTALL, Action.SWITCH) else None
    if evidence.bursts.raise_doubt and action != Action.NAME_RUNS:
        yield Caveat(wording.doubt_of_bursts(evidence))
    if why := checks.too_short(comparison, evidence.yardstick, gained):
        what = "simulation" if origin.is_made_up else "recording"
        step = next_step.record_longer(comparison, "Record for longer")
        yield Caveat(
            f"This {what} is too short to tell: {why}.", f"if a longer {what} agrees", step
        )
    pace = evidence.pace
    if pace.is_beyond_any_scheduler and not (action == Action.ADD_NODES and pace.keeps_coming):
        yield Caveat(
            "If jobs kept coming at this pace, any scheduler would need at least "
            f"{counted(pace.fewest_nodes, 'node')}, as `snugfit bound` says."
        )
    if missing := [name for name in (DEFAULT_POLICY, *STOCK) if name not in comparison.schedules]:
        yield Caveat(f"It was not compared with {' or '.join(missing)}.")
    if origin.is_made_up:
        yield Caveat("These jobs are made up, and yours will differ.")


def _step_for(evidence: Evidence, arguments: list[str]) -> Step:
    """Return the next step for a verdict in which nothing is in doubt."""
    comparison = evidence.comparison
    match evidence.choice.action:
        case Action.INSTALL:
            best = evidence.challenger
            return next_step.install(best.policy, comparison.options, best.max_wait)
        case Action.SWITCH:
            return next_step.SWITCH
        case Action.ADD_NODES:
            return next_step.RECORD_AFTER
        case Action.NOTHING:
            return next_step.record_longer(comparison, "Ask again when the load changes")
        case Action.NAME_RUNS:
            return next_step.name_runs(comparison, arguments)


def format_verdict(verdict: Verdict) -> str:
    parts = [("Verdict:", verdict.headline), ("Why:", verdict.reason), ("Cost:", verdict.cost)]
    parts += [("Remedy:", verdict.remedy)]
    parts += [("But:", doubt) for doubt in verdict.doubts]
    lines = [_labelled(label, text) for label, text in parts if text]
    if step := verdict.next_step:
        # The command stays on one line, to be pasted.
        lines += [_labelled("Next:", f"{step.purpose}:"), " " * _LABEL_WIDTH + step.command]
    return "\n".join(lines)


def _labelled(label: str, text: str) -> str:
    flags_whole = re.sub(r"(--[a-z-]+) ", "\\1\N{NO-BREAK SPACE}", text)
    lines = fill(
        keep_times_whole(flags_whole),
        WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\N{NO-BREAK SPACE}", " ")
