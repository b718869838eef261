"""The demo's workload is a busy pool that runs the same few kinds of work again and again."""

from math import exp
from random import Random
from statistics import fmean
from typing import NamedTuple

from policies.core.amounts import MEMORY, PODS, SECOND
from simulator.workload import JobSpec, Workload
from snugfit_common.units import GI

MINUTE = 60 * SECOND
NODES, NODE_GI = 12, 64
LOAD = 0.8
SPREAD = 0.35  # This is the standard deviation of the logarithm of a template's durations.


class Template(NamedTuple):
    namespace: str
    name: str
    memory: int  # This is in Gi.
    minutes: int  # This is the median duration.
    burst: int  # This many pods arrive together.
    weight: int  # This says how often they do, relative to the others.


TEMPLATES = (
    Template("ci", "lint", memory=2, minutes=1, burst=2, weight=30),
    Template("ci", "unit-tests", memory=8, minutes=4, burst=6, weight=20),
    Template("ci", "build", memory=24, minutes=6, burst=2, weight=20),
    Template("ci", "browser-tests", memory=12, minutes=25, burst=8, weight=4),
    Template("data", "report", memory=48, minutes=3, burst=1, weight=10),
    Template("data", "spark-etl", memory=16, minutes=45, burst=10, weight=2),
    Template("ml", "nightly-training", memory=36, minutes=120, burst=4, weight=1),
)


def ci_pool(pods: int, seed: int = 0) -> Workload:
    """Draw the workload. No pod states an estimate, so the policies must learn from templates."""
    random, weights = Random(seed), [each.weight for each in TEMPLATES]
    median_work = [each.burst * each.memory * each.minutes * MINUTE for each in TEMPLATES]
    mean_work = fmean(median_work, weights) * exp(SPREAD**2 / 2)
    bursts_per_nanosecond = LOAD * NODES * NODE_GI / mean_work
    jobs: list[JobSpec] = []
    now = 0
    while len(jobs) < pods:
        template = random.choices(TEMPLATES, weights)[0]
        for _ in range(template.burst):
            duration = int(template.minutes * MINUTE * random.lognormvariate(0, SPREAD))
            job = JobSpec(f"{template.name}-{len(jobs)}", now, duration, (template.memory * GI, 1))
            jobs.append(job._replace(template=template.name, namespace=template.namespace))
        now += int(random.expovariate(bursts_per_nanosecond))
    nodes = {f"node-{number:02}": (NODE_GI * GI, 110) for number in range(1, NODES + 1)}
    return Workload((MEMORY, PODS), nodes, jobs[:pods])


def describe(workload: Workload) -> str:
    shortest, *_, longest = sorted(TEMPLATES, key=lambda each: each.minutes)
    return (
        f"{len(workload.jobs):,} pods of {len(TEMPLATES)} templates arrive in bursts, and keep "
        f"{NODES} nodes of {NODE_GI}Gi about {LOAD:.0%} busy.\n"
        f"They range from {shortest.name} ({shortest.memory}Gi, {shortest.minutes} min) to "
        f"{longest.name} ({longest.memory}Gi, {longest.minutes} min). No policy is told how long."
    )
