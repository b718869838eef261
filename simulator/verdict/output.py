"""Write a verdict for a terminal, or as JSON.

These keys of the JSON are public:

    verdict.action        The advice, which is a value of `choice.Action`.
    verdict.conditions    The headline's conditions.
    verdict.baseline      The better of `least-allocated` and `most-allocated`, or the first of
                          them if the advice is about a switch.
    verdict.policy        The policy that is compared with that, or `recorded` after a roll-out.
    verdict.intervals     Each has the fields of `figures.Interval`. The first one decides.
    verdict.headline, .why, .gain, .cost, .remedy, .doubts
                          The sentences, whose wording may change.
    verdict.next          The steps, each with a `purpose` and a `command`.
    namespaces            Each `namespace`, with its `jobs`, `wait_before` and `wait_after`, and its
                          `runs`, `delay_before` and `delay_after`. A run counts where its first job
                          is. `saved` is the total, and `outcome` is `gains`, `pays` or `same`.
    autoscaling.scale_up_after, .delay
                          The two curves. Each point has that setting in seconds, and the fields of
                          `figures.Summary`.
    autoscaling.baseline, .best
                          Two such points. The best may be null.
"""

import re
from dataclasses import asdict
from math import isinf
from textwrap import fill
from typing import Any

from policies.core.amounts import SECOND
from simulator.compare import Comparison
from simulator.runs import has_runs
from simulator.table import format_node_hours, format_table, keep_times_whole
from simulator.verdict.curves import CurvePoint
from simulator.verdict.tradeoff import Tradeoff
from simulator.verdict.tradeoff_wording import RULE
from simulator.verdict.verdict import Verdict
from snugfit_common.duration import format_hours, format_time
from snugfit_common.wording import aligned, excerpt

WIDTH = 96
NAME_LENGTH = 64  # A namespace has at most 63 characters, but a file may call anything one.
_LABEL_WIDTH = len("Verdict: ")


def format_all(comparison: Comparison, verdict: Verdict) -> str:
    """Return the policies' tables, that of the namespaces, and last of all the verdict."""
    summaries = list(comparison.summaries.values())
    grows = comparison.workload.autoscale is not None
    tables = "" if comparison.nothing_fits else format_table(summaries, verdict.baseline, grows)
    parts = tables, format_teams(verdict), format_curves(verdict), format_verdict(verdict)
    return "\n\n".join(filter(None, parts))


def team_table(verdict: Verdict) -> list[list[str]]:
    """Return the headings and a row for each namespace, or nothing if the jobs name none."""
    if not (verdict.changes and verdict.teams):
        return []
    rows = [["namespace", "jobs", "wait before", "after", "runs", "delay before", "after"]]
    rows[0] += ["in all"]
    for team in verdict.teams:
        name = excerpt(team.namespace, NAME_LENGTH) or "(none)"
        waits = map(format_time, (team.wait_before, team.wait_after))
        delays = map(format_time, (team.delay_before, team.delay_after))
        total = (
            "same" if team.outcome == "same" else f"{team.outcome} {format_hours(abs(team.saved))}"
        )
        rows.append([name, f"{team.jobs:,}", *waits, f"{team.runs:,}", *delays, total])
    return rows if has_runs(verdict.changes.workload) else [[*row[:4], row[-1]] for row in rows]


def team_note(verdict: Verdict) -> str:
    assert verdict.changes
    policy, by_runs = verdict.changes.after.policy, has_runs(verdict.changes.workload)
    after = "as recorded" if verdict.evidence is None else f"under {policy}"
    total = "run time" if by_runs else "waiting"
    return f"Means under {verdict.baseline} (before) and {after} (after), and the {total} in all."


def format_teams(verdict: Verdict) -> str:
    rows = team_table(verdict)
    return f"{aligned(rows, figures_right=True)}\n\n{team_note(verdict)}" if rows else ""


def curve_table(verdict: Verdict) -> list[list[str]]:
    """Return the headings and a row for each point of the curves, if there are any."""
    if not (tradeoff := verdict.tradeoff):
        return []
    rows = [["policy", "setting", "node-hours", "change", "run time", "change", ""]]
    for point in tradeoff.curves.points:
        setting, is_today = point.setting, point is tradeoff.today
        less, more = tradeoff.saving(point.node_hours), tradeoff.slowing(point.run_time)
        hours = format_node_hours(point.node_hours), "" if is_today else f"{-less:+z,.1%}"
        time = format_time(point.run_time), "" if is_today else f"{more:+z,.1%}"
        mark = "baseline" if is_today else "best" if point is verdict.chosen else ""
        rows.append([setting.policy, str(setting), *hours, *time, mark])
    return rows


def format_curves(verdict: Verdict) -> str:
    if not (rows := curve_table(verdict)):
        return ""
    table = aligned(rows, figures_right=True)
    return f"{table}\n\n{fill(RULE, WIDTH)}" if verdict.goes_by_cost else table


def format_verdict(verdict: Verdict) -> str:
    parts = [("Verdict:", verdict.headline), ("Why:", verdict.reason), ("Gain:", verdict.gain)]
    parts += [("Cost:", verdict.cost), ("Remedy:", verdict.remedy)]
    parts += [("But:", doubt) for doubt in verdict.doubts]
    lines = [_labelled(label, text) for label, text in parts if text]
    for at, step in enumerate(verdict.steps):
        lines.append(_labelled("" if at else "Next:", f"{step.purpose}:"))
        lines.append(" " * _LABEL_WIDTH + step.command)  # It stays on one line, to be pasted.
    return "\n".join(lines)


def _labelled(label: str, text: str) -> str:
    flags_whole = re.sub(r"(--[a-z-]+) ", "\\1\N{NO-BREAK SPACE}", text)
    words_whole = re.sub(
        "(?<=oo) (little) ", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", flags_whole
    )
    lines = fill(
        keep_times_whole(words_whole),
        WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def verdict_as_json(verdict: Verdict) -> dict[str, Any]:
    """Return the keys that a verdict adds to a comparison's JSON. JSON has no infinity."""
    intervals = [asdict(interval) for interval in verdict.intervals]
    for interval in intervals:
        interval["low"] = None if isinf(interval["low"]) else interval["low"]
    policy = verdict.changes and verdict.changes.after.policy
    if verdict.tradeoff and verdict.goes_by_cost:
        policy = verdict.tradeoff.after.setting.policy
    document: dict[str, Any] = {
        "verdict": {
            "action": verdict.action.value,
            "conditions": list(verdict.conditions),
            "baseline": verdict.baseline,
            "policy": policy,
            "intervals": intervals,
            "headline": verdict.headline,
            "why": verdict.reason,
            "gain": verdict.gain,
            "cost": verdict.cost,
            "remedy": verdict.remedy,
            "doubts": verdict.doubts,
            "next": [step._asdict() for step in verdict.steps],
        },
        "namespaces": [team._asdict() for team in verdict.teams],
    }
    if verdict.tradeoff:
        document["autoscaling"] = _tradeoff_as_json(verdict.tradeoff, verdict.chosen)
    return document


def _tradeoff_as_json(tradeoff: Tradeoff, chosen: CurvePoint | None) -> dict[str, Any]:
    def as_json(point: CurvePoint) -> dict[str, Any]:
        name = "scale_up_after" if point.setting.is_ours else "delay"
        return {name: point.setting.wait / SECOND, **asdict(point.summary)}

    return {
        "baseline": as_json(tradeoff.today),
        "best": chosen and as_json(chosen),
        "scale_up_after": list(map(as_json, tradeoff.curves.ours)),
        "delay": list(map(as_json, tradeoff.curves.delays)),
    }
