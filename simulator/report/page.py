"""Puts the page together. The templates escape everything, so names from a file stay text."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from policies.core.amounts import PODS, SECOND
from simulator import table
from simulator.engine import Run
from simulator.figures import Summary
from simulator.report import charts
from simulator.report.history import History
from simulator.report.packing import packing_at
from simulator.report.verdict import best_of, conclude, reference_of
from simulator.statistics import summarise
from simulator.workload import Workload
from snugfit_common.wording import counted
from snugfit_common.writing import replacing


def write_report(
    path: Path,
    workload: Workload,
    runs: Sequence[Run],
    summaries: Sequence[Summary] | None = None,
    settings: str = "",
) -> None:
    """`summaries` saves working them out again. `settings` says in words how the runs were made."""
    summaries = summaries or [summarise(workload, run) for run in runs]
    simulated = [summary for summary in summaries if summary.policy != table.RECORDED]
    best, reference = best_of(simulated), reference_of(simulated)
    leaders = charts.Leaders(best.policy, reference.policy if reference else None)
    environment = Environment(
        loader=PackageLoader("simulator.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"time": table.format_time, "counted": counted}
    page = environment.get_template("page.html").render(
        table=table,
        workload=workload,
        settings=settings,
        verdict=conclude(simulated),
        summaries=sorted(
            summaries, key=lambda s: (s not in simulated, s.unstable, s.size_weighted_wait)
        ),
        best=best,
        reference=reference,
        pictures=_pictures(workload, runs, leaders) if best.unplaceable < best.jobs else None,
    )
    with replacing(path) as file:
        file.write(page)


def _pictures(workload: Workload, runs: Sequence[Run], leaders: charts.Leaders) -> dict[str, Any]:
    """The leaders set the scales and choose the moment of the packing."""
    leading = list(filter(None, leaders))
    history = History.of(workload, sorted(runs, key=lambda run: run.policy == table.RECORDED))
    horizon, classes = history.horizon(leading), history.size_classes()
    waits = {run.policy: history.mean_waits(run.policy, classes) for run in runs}
    queues = {run.policy: history.queue(run.policy, horizon) for run in runs}
    used = {run.policy: 100 * history.utilisation(run.policy, horizon) for run in runs}
    times = charts.time_axis(horizon, exact=True).ticks
    sizes = charts.category_ticks([size.label for size in classes])
    percent = charts.count_axis(100, "%")
    moment = workload.jobs[history.busiest_arrival(leading)].arrival
    shares = [resource for resource in workload.resources if resource != PODS]
    return {
        "resource": shares[history.resource] if len(shares) > 1 else "capacity",
        "classes": classes,
        "waits": charts.chart(waits, leaders, sizes, charts.time_axis, table.format_time),
        "queues": charts.chart(queues, leaders, times, charts.count_axis, "{:,.1f}".format),
        "used": charts.chart(used, leaders, times, lambda _: percent, "{:.0f}%".format),
        "moment": (moment - workload.jobs[history.positions[0]].arrival) / SECOND,
        "packings": {
            run.policy: packing_at(workload, run, moment, history.resource)
            for run in runs
            if run.policy != table.RECORDED
        },
    }
