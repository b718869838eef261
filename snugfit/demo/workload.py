"""The demo's workload is a busy CI pool, on which three teams' builds fan out in stages."""

from math import exp
from random import Random
from statistics import fmean
from typing import NamedTuple

from policies.core.amounts import MEMORY, PODS, SECOND
from simulator.runs import members_of_runs
from simulator.workload import JobSpec, Workload
from snugfit_common.units import GI, MINUTE

NODES, NODE_GI = 12, 64
LOAD = 0.8
SPREAD = 0.25  # This is the standard deviation of the logarithm of a step's durations.
REACTION = 2 * SECOND  # A controller takes this long to see that a step has ended,
PACE = SECOND // 10  # and then makes one pod in this time.


class Step(NamedTuple):
    name: str
    memory: int  # This is in Gi.
    minutes: int  # This is the median duration.
    shards: int = 1
    needs: tuple[str, ...] = ()


class Pipeline(NamedTuple):
    namespace: str
    weight: int  # This says how often it is built, relative to the others.
    steps: tuple[Step, ...]


PIPELINES = (
    Pipeline(
        "web",
        weight=5,
        steps=(
            Step("lint", memory=8, minutes=1),
            Step("typecheck", memory=8, minutes=3),
            Step("bundle", memory=16, minutes=4),
            Step("unit-tests", memory=8, minutes=3, shards=4),
            Step("browser-tests", memory=12, minutes=12, shards=3, needs=("bundle",)),
            Step("preview", memory=8, minutes=1, needs=("unit-tests", "browser-tests")),
        ),
    ),
    Pipeline(
        "api",
        weight=4,
        steps=(
            Step("lint", memory=8, minutes=1),
            Step("compile", memory=16, minutes=5),
            Step("unit-tests", memory=8, minutes=4, shards=6, needs=("compile",)),
            Step("migrations", memory=8, minutes=6, needs=("compile",)),
            Step("integration", memory=16, minutes=15, shards=2, needs=("compile",)),
            Step("image", memory=8, minutes=2, needs=("unit-tests", "migrations", "integration")),
        ),
    ),
    Pipeline(
        "engine",
        weight=1,
        steps=(
            Step("lint", memory=8, minutes=2),
            Step("docs", memory=8, minutes=5),
            Step("compile", memory=32, minutes=12, shards=3),
            Step("sanitizers", memory=32, minutes=40),
            Step("tests", memory=16, minutes=10, shards=12, needs=("compile",)),
            Step("package", memory=8, minutes=3, needs=("sanitizers", "tests")),
        ),
    ),
)


def ci_pool(pods: int, seed: int = 0) -> Workload:
    """Draw builds until there are so many pods. Fewer pods give the first of the same builds.

    No pod states an estimate or what follows it, so the policies must learn from templates.
    """
    random, weights = Random(seed), [each.weight for each in PIPELINES]
    median_work = [
        sum(step.shards * step.memory * step.minutes * MINUTE for step in each.steps)
        for each in PIPELINES
    ]
    mean_work = fmean(median_work, weights) * exp(SPREAD**2 / 2)
    builds_per_nanosecond = LOAD * NODES * NODE_GI / mean_work
    jobs: list[JobSpec] = []
    now = builds = 0
    while len(jobs) < pods:
        pipeline, builds = random.choices(PIPELINES, weights)[0], builds + 1
        build = _build(pipeline, f"{pipeline.namespace}-{builds}", now, random)
        jobs += build[: pods - len(jobs)]  # A step is listed after those that it needs.
        now += int(random.expovariate(builds_per_nanosecond))
    nodes = {f"node-{number:02}": (NODE_GI * GI, 110) for number in range(1, NODES + 1)}
    return Workload((MEMORY, PODS), nodes, sorted(jobs, key=lambda job: job.arrival))


def _build(pipeline: Pipeline, run: str, began: int, random: Random) -> list[JobSpec]:
    jobs: list[JobSpec] = []
    for step in pipeline.steps:
        after = tuple(job.name for job in jobs if job.template in step.needs)
        for shard in range(1, step.shards + 1):
            turn = PACE * sum(job.after == after for job in jobs)
            job = JobSpec(
                f"{run}-{step.name}-{shard}",
                arrival=began if after else began + turn,
                duration=int(step.minutes * MINUTE * random.lognormvariate(0, SPREAD)),
                request=(step.memory * GI, 1),
                template=step.name,
                namespace=pipeline.namespace,
                run=run,
                after=after,
                lag=REACTION + turn if after else 0,
            )
            jobs.append(job)
    return jobs


def describe(workload: Workload) -> str:
    steps = [step for pipeline in PIPELINES for step in pipeline.steps]
    shortest, *_, longest = sorted(steps, key=lambda step: step.minutes)
    return (
        f"{len(members_of_runs(workload)):,} CI builds fan out in stages into "
        f"{len(workload.jobs):,} pods, and keep {NODES} nodes of {NODE_GI}Gi about {LOAD:.0%} busy."
        f"\nEach build is a run. Its steps range from {shortest.name} ({shortest.memory}Gi, "
        f"{shortest.minutes} min) to {longest.name} ({longest.memory}Gi, {longest.minutes} min).\n"
        "No policy is told how long a step takes, or what follows it."
    )
