"""These are made-up weeks of a pool, and short ways to get their verdicts."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random

from policies.core.options import Options
from simulator.compare import Origin, compare
from simulator.engine import simulate
from simulator.verdict.judge import judge
from simulator.workload import Autoscale
from snugfit_common.recording import RecordedFrom, Recording
from tests.simulator.reading import on_nodes_of_ten, seconds

DAY = 86_400
THREE = ["snug", "most-allocated", "least-allocated"]


def verdict_on(workload, policies=THREE, arguments=("day",)):
    return judge(compare(workload, policies, Options()), Origin("day", arguments))


def jams(times, lengths=(100, 10)):
    """At each time, two jobs queue behind one of 10 s on the only node. The long one is older.

    By age they wait 9 and 108 s. The short one first, they wait 19 and 8 s.
    """
    turn = [(0, 10), *enumerate(lengths, 1)]
    workload = on_nodes_of_ten([(time + at, length, 10) for time in times for at, length in turn])
    names = ["first", *(f"takes-{length}" for length in lengths)] * len(times)
    jobs = zip(workload.jobs, names, strict=True)
    named = [job._replace(template=name, namespace=name, run=job.name) for job, name in jobs]
    return replace(workload, jobs=named)


def evenly(count, days):
    return [turn * days * DAY // count for turn in range(count)]


def busy_and_quiet_days(seed, days=14):
    """Make random jobs for two nodes. Three days in seven have a tenth of the others' load."""
    random, rows = Random(seed), []
    for day in range(days):
        for _ in range(150 if day % 7 < 4 else 15):
            rows.append((day * DAY + random.uniform(0, DAY), random.choice([60, 60, 2400]), 10))
    workload = on_nodes_of_ten(sorted(rows), nodes=2)
    jobs = [job._replace(template=str(job.duration), run=job.name) for job in workload.jobs]
    return replace(workload, jobs=jobs)


def described(workload, days=10, source=RecordedFrom.PROMETHEUS, **fields):
    start = datetime(2026, 3, 2, tzinfo=UTC)
    recording = Recording(source=source, start=start, end=start + timedelta(days), **fields)
    return replace(workload, recording=recording)


def as_run_under(workload, policy, scheduler="snugfit", latency=0):
    """Return the recording of a cluster on which a policy ran, under a scheduler's name."""
    starts = [start + seconds(latency) for start in simulate(workload, policy).starts]
    jobs = [job._replace(scheduler=scheduler) for job in workload.jobs]
    return replace(workload, jobs=jobs, recorded=starts)


def autoscaled(workload, most=20, fixed=0, boot=90, idle=600, delay=0):
    nodes = {f"node-{number}": (10,) for number in range(most)}
    autoscale = Autoscale(fixed, *map(seconds, (boot, idle, delay)))
    return replace(workload, nodes=nodes, autoscale=autoscale)


def builds_with_slack(count=16, days=8):
    """Make builds of one long job and eight short ones, which could all share its node in turn."""
    steps = [(4000, 2), *[(100, 8)] * 8]
    workload = on_nodes_of_ten([(time, *step) for time in evenly(count, days) for step in steps])
    jobs = [
        job._replace(run=f"build-{at // len(steps)}", template=str(job.duration), namespace="ci")
        for at, job in enumerate(workload.jobs)
    ]
    return replace(workload, jobs=jobs)
