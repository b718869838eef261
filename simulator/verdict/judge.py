"""Puts a verdict together, in the words that the terminal and the report share."""

import re
from dataclasses import dataclass, field
from textwrap import fill

from simulator.compare import Comparison
from simulator.files.units import why_nothing_fits
from simulator.source import Source, settings_as_flags
from simulator.table import BASELINE, KUBE_DEFAULT, keep_times_whole
from simulator.verdict import doubts, next_step, wording
from simulator.verdict.choice import Action
from simulator.verdict.evidence import Evidence
from simulator.verdict.gain import Yardstick
from simulator.verdict.next_step import Step

WIDTH = 96
_LABEL_WIDTH = len("Verdict: ")


@dataclass(frozen=True)
class Verdict:
    headline: str
    reason: str
    cost: str = ""
    doubts: list[str] = field(default_factory=list)
    next_step: Step | None = None
    evidence: Evidence | None = None


def judge(comparison: Comparison, source: Source) -> Verdict:
    if comparison.nothing_fits:
        return Verdict(
            "No node could hold any of these jobs.", why_nothing_fits(comparison.workload)
        )
    arguments = [*source.arguments, *settings_as_flags(comparison.options, comparison.slot)]
    evidence = Evidence.of(comparison)
    if evidence is None:
        mismatch = doubts.mismatch(comparison, Yardstick.of(comparison.workload))
        return Verdict(
            "These runs do not tell what to do.",
            f"That takes two policies or more, with {BASELINE} or {KUBE_DEFAULT} among them.",
            doubts=[mismatch.sentence] if mismatch else [],
            next_step=next_step.compare_all(arguments),
        )

    action = evidence.choice.action
    condition, step, found = "", _step_for(evidence, arguments), []
    gained = evidence.changes if action in (Action.INSTALL, Action.SWITCH) else None
    if why := doubts.too_short(comparison, evidence.yardstick, gained):
        what = "run" if source.is_made_up else "recording"
        condition = f", if a longer {what} agrees"
        found.append(f"This {what} is too short to tell: {why}.")
        step = next_step.record_longer(comparison.workload, "Record for longer")
    if mismatch := doubts.mismatch(comparison, evidence.yardstick):
        found.insert(0, mismatch.sentence)
        if action != Action.NOTHING:
            condition = ", if the simulation is true to your cluster"
        if mismatch.is_longer:
            step = next_step.FIND_THE_CAUSE
    if not (action == Action.ADD_NODES and evidence.pace.keeps_coming):
        found.append(doubts.beyond_the_bound(evidence.pace))
    found.append(doubts.not_compared(comparison))
    if source.is_made_up:
        found.append("These jobs are made up, and yours will differ.")
        step = next_step.RECORD_YOURS
    reason, cost = wording.reason(evidence), wording.cost(evidence)
    headline = f"{wording.advice(evidence)}{condition}."
    return Verdict(headline, reason, cost, list(filter(None, found)), step, evidence)


def _step_for(evidence: Evidence, arguments: list[str]) -> Step:
    """If nothing is in doubt."""
    comparison = evidence.comparison
    match evidence.choice.action:
        case Action.INSTALL:
            return next_step.install(evidence.challenger.policy, comparison.options)
        case Action.SWITCH:
            return next_step.SWITCH
        case Action.ADD_NODES:
            policies = [evidence.incumbent.policy, evidence.challenger.policy]
            return next_step.weigh_nodes(
                arguments, policies, evidence.incumbents_pool.run.mean_wait
            )
        case Action.NOTHING:
            return next_step.record_longer(comparison.workload, "Ask again when the load changes")


def format_verdict(verdict: Verdict) -> str:
    parts = [("Verdict:", verdict.headline), ("Why:", verdict.reason), ("Cost:", verdict.cost)]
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
