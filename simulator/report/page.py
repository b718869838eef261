"""Put the page together. The templates escape everything, so names from a file stay text."""

import html
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from policies.core.amounts import PODS, SECOND
from simulator import table
from simulator.autoscaler import scale_up_after_on
from simulator.compare import Comparison, Origin, settings_as_flags
from simulator.engine import Schedule
from simulator.figures import RECORDED
from simulator.report import charts
from simulator.report.cost import cost_chart
from simulator.report.packing import packing_at
from simulator.report.series import STEPS, ChartSeries
from simulator.report.timeline import typical_timeline
from simulator.runs import has_runs
from simulator.statistics import Floats
from simulator.verdict import tradeoff_wording
from simulator.verdict.output import curve_table, team_note, team_table
from simulator.verdict.purchases import most_nodes
from simulator.verdict.verdict import Verdict
from simulator.verdict.wording import fewer_nodes
from simulator.verdict.yardstick import Yardstick
from simulator.workload import Workload, told_of_nodes
from snugfit_common.duration import format_exactly, format_time
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.wording import counted
from snugfit_common.writing import replacing

POLICIES_UNFOLDED = 3


def write_report(path: Path, comparison: Comparison, origin: Origin, verdict: Verdict) -> None:
    workload, evidence, changes = comparison.workload, verdict.evidence, verdict.changes
    if verdict.goes_by_cost and changes and changes.after.policy not in comparison.schedules:
        comparison = replace(comparison, simulated=[*comparison.simulated, changes.after])
    if changes and changes.before is changes.after:
        changes = None  # No other delay does better than today's.
    names = _most_telling_first(comparison, verdict)
    reference = None if verdict.baseline == names[0] else verdict.baseline
    leaders = charts.Leaders(names[0], reference)
    summaries = [comparison.summaries[name] for name in names]
    schedules = list(comparison.schedules.values())
    environment = Environment(
        loader=PackageLoader("simulator.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"time": format_time, "counted": counted, "prose": _prose}
    page = environment.get_template("page.html").render(
        table=table,
        workload=workload,
        pool_size=told_of_nodes(workload),
        span=(max(schedules[0].arrivals) - min(schedules[0].arrivals)) / SECOND,
        has_runs=has_runs(workload),
        origin=origin.title,
        settings=" ".join(settings_as_flags(comparison.options, comparison.slot)),
        verdict=verdict,
        fewer_nodes=evidence and fewer_nodes(evidence),
        baseline=table.baseline_of(summaries, verdict.baseline),
        changes=changes,
        teams=team_table(verdict),
        team_note=changes and team_note(verdict),
        timeline=changes and has_runs(workload) and typical_timeline(changes),
        cost=verdict.tradeoff and cost_chart(verdict.tradeoff, verdict.chosen),
        points=curve_table(verdict),
        model=tradeoff_wording.MODEL,
        rule=tradeoff_wording.RULE,
        scale_up_after=workload.autoscale
        and format_exactly(scale_up_after_on(workload.autoscale, comparison.options)),
        leaders=leaders,
        unfolded=summaries[:POLICIES_UNFOLDED],
        folded=summaries[POLICIES_UNFOLDED:],
        recorded=[comparison.summaries[RECORDED]] if comparison.recorded else [],
        pictures=None if comparison.nothing_fits else _pictures(workload, schedules, leaders),
    )
    with replacing(path) as file:
        file.write(click.format_filename(page))  # A file's name need not be valid text.


def _prose(text: str) -> str:
    """Return the HTML of a sentence that was written for a terminal, with `backticks` as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", html.escape(table.keep_times_whole(text)))


def _most_telling_first(comparison: Comparison, verdict: Verdict) -> list[str]:
    """Order the policies: those in the verdict, then the stock ones, then the best first."""
    summaries = comparison.simulated_summaries
    rank = Yardstick.of(comparison.workload, summaries[0]).rank
    ranked = [summary.policy for summary in sorted(summaries, key=rank)]
    if verdict.changes is None:
        return ranked
    named = [verdict.changes.after.policy, verdict.changes.before.policy]
    if verdict.evidence is None:
        named[:1] = [DEFAULT_POLICY] if DEFAULT_POLICY in ranked else []
    elif extenders := verdict.evidence.choice.extenders_contest:
        named.append(extenders.challenger.policy)
    stock = [name for name in table.STOCK if name in ranked]
    return list(dict.fromkeys([*named, *stock, *ranked]))


def _pictures(
    workload: Workload, schedules: Sequence[Schedule], leaders: charts.Leaders
) -> dict[str, Any]:
    """Return the charts and packings. The leaders set the scales and the moment of the packing."""
    leading = list(filter(None, leaders))
    series = ChartSeries.of(workload, schedules)
    simulated = [schedule for schedule in schedules if schedule.policy != RECORDED]
    of_leaders = [schedule for schedule in schedules if schedule.policy in leading]
    horizon, classes = series.horizon(leading), series.size_classes()
    moment, nodes = series.busiest_arrival(of_leaders), {}
    if workload.autoscale:
        # As a burst arrives, its nodes have yet to come. And they are paid for until they go.
        moment = series.busiest_start(simulated)
        horizon = series.last_removal(workload, of_leaders)
        nodes = {each.policy: series.nodes(workload, each, horizon) for each in simulated}
    waits = {schedule.policy: series.mean_waits(schedule.policy, classes) for schedule in schedules}
    queues = {schedule.policy: series.queue(schedule.policy, horizon) for schedule in schedules}
    used = {
        schedule.policy: 100 * _used(series, workload, schedule, horizon)
        # A recording does not say when the pool had which nodes.
        for schedule in (simulated if workload.autoscale else schedules)
    }
    times = charts.time_axis(horizon, exact=True).ticks
    sizes = charts.category_ticks([size.label for size in classes])
    percent = charts.count_axis(100, "%")
    shares = [resource for resource in workload.resources if resource != PODS]
    return {
        "resource": shares[series.resource] if len(shares) > 1 else "capacity",
        "classes": classes,
        "waits": charts.chart(waits, leaders, sizes, charts.time_axis, format_time),
        "queues": charts.chart(queues, leaders, times, charts.count_axis, "{:,.1f}".format),
        "used": charts.chart(used, leaders, times, lambda _: percent, "{:.0f}%".format),
        "nodes": nodes and charts.chart(nodes, leaders, times, charts.count_axis, "{:,.1f}".format),
        "most_nodes": {s.policy: most_nodes(workload, s) for s in simulated if s.policy in nodes},
        "step": horizon / STEPS,
        "moment": (moment - series.origin) / SECOND,
        "packings": {
            schedule.policy: packing_at(workload, schedule, moment, series.resource)
            for schedule in simulated
        },
    }


def _used(series: ChartSeries, workload: Workload, schedule: Schedule, horizon: float) -> Floats:
    """Return the share in use of the nodes that are paid for."""
    used = series.utilisation(schedule.policy, horizon)
    if not workload.autoscale:
        return used
    paid = series.share_paid_for(workload, schedule, horizon)
    return np.minimum(1, used / np.where(paid, paid, np.inf))
