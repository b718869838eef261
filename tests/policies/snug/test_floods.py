"""A quiet namespace waits hardly longer than under stock, whatever another one sends."""

import random
from dataclasses import dataclass
from statistics import fmean
from unittest.mock import patch

import pytest

from policies.core.amounts import SECOND
from simulator import engine
from simulator.workload import JobSpec, Workload
from tests.policies.snug.stage import Stage

MINUTE = 60 * SECOND
TRICKS = (
    "none",
    "max-hold",
    "false estimates",
    "one run",
    "a run each",
    "one group",
    "groups",
    "gangs",
)


@dataclass
class Flood:
    nodes: int = 4
    quiet_size: int = 8
    quiet_duration: int = 10 * MINUTE
    quiet_every: int = 2 * MINUTE
    size: int = 16
    duration: int = 10 * MINUTE
    count: int = 600
    at: int = 31 * MINUTE
    trick: str = "none"
    namespaces: int = 1
    every: int = 0  # The flood's jobs come so far apart.
    spread: float = 0.0  # Durations vary by up to this share.

    @classmethod
    def random(cls, seed):
        rng = random.Random(seed)
        nodes, size = rng.choice([1, 2, 4, 8]), rng.choice([2, 4, 8, 16, 24])
        duration = rng.choice([1, 10, 30]) * MINUTE
        share = rng.uniform(0.05, 0.2)  # The quiet namespace uses this much of the pool.
        return cls(
            *(nodes, size, duration, round(size * duration / (share * 64 * nodes))),
            size=rng.choice([2, 6, 16, 20, 40]),  # Stock starves a larger flood, and we must not.
            duration=rng.choice([10 * SECOND, MINUTE, 10 * MINUTE]),
            count=rng.choice([150, 400]),
            at=rng.randint(0, 60) * MINUTE,
            trick=rng.choice(TRICKS),
            namespaces=rng.choice([1, 1, 1, 2]),
            spread=rng.choice([0, 0.5]),
            every=rng.choice([0, 0, SECOND, 10 * SECOND]),
        )

    def workload(self):
        rng = random.Random(0)

        def about(duration):
            return round(duration * (1 + self.spread * rng.uniform(-1, 1)))

        jobs = [
            JobSpec(
                f"quiet-{n}", n * self.quiet_every, about(self.quiet_duration), (self.quiet_size,)
            )
            for n in range(self.at // self.quiet_every + 40)
        ]
        jobs = [job._replace(namespace="quiet", template="build") for job in jobs]
        for n in range(self.count):
            arrival = self.at + n * self.every
            job = JobSpec(
                f"flood-{n}", arrival, about(self.duration), (self.size,), template="task"
            )
            clues = {
                "false estimates": {"estimate": SECOND, "template": f"task-{n}"},
                "one run": {"run": "all"},
                "a run each": {"run": f"run-{n}"},
                "one group": {"group": f"all-{n % self.namespaces}"},
                "groups": {"group": f"group-{n // 8}-{n % self.namespaces}"},
                "gangs": {"group": f"gang-{n // 4}-{n % 2}", "min_count": 2},
            }
            namespace = f"flood-{n % self.namespaces}"
            jobs.append(job._replace(namespace=namespace, **clues.get(self.trick, {})))
        nodes = {f"node-{n}": (64,) for n in range(self.nodes)}
        return Workload(("memory",), nodes, sorted(jobs, key=lambda job: job.arrival))

    def quiet_waits(self, policy):
        workload, job_of = self.workload(), engine._job_of

        def marked(spec, *more):  # A jobs file cannot state a `snugfit/max-hold`.
            job = job_of(spec, *more)
            if self.trick == "max-hold" and policy == "snug" and job.namespace != "quiet":
                job.max_hold = 0
            return job

        with patch.object(engine, "_job_of", marked):
            starts = engine.simulate(workload, policy).starts
        pairs = zip(workload.jobs, starts, strict=True)
        return [start - job.arrival for job, start in pairs if job.namespace == "quiet"]

    def check(self, luck=0):
        ours, stock = self.quiet_waits("snug"), self.quiet_waits("most-allocated")
        assert fmean(ours) <= fmean(stock) + 2 * MINUTE
        # Where stock happened to leave a sliver free, we may have to wait for one job to end.
        assert max(ours) <= max(stock) + 2 * MINUTE + luck * self.duration * (1 + self.spread)


@pytest.mark.parametrize("trick", TRICKS)
@pytest.mark.parametrize("duration", [10 * SECOND, 10 * MINUTE])
def test_a_flood_delays_a_quiet_namespace_no_more_than_under_stock(duration, trick):
    Flood(duration=duration, trick=trick).check()


@pytest.mark.parametrize("seed", range(60))
def test_a_random_flood_delays_a_quiet_namespace_no_more_than_under_stock(seed):
    Flood.random(seed).check(luck=1)


def test_a_namespace_that_holds_more_than_the_shrunken_pool_still_starts_jobs():
    stage = Stage({"a": (64, 8)}, resources=("memory", "nvidia.com/gpu"))
    stage.running("a", (8, 8), namespace="ml")
    stage.cluster.set_node("a", (64, 1))  # Seven of its GPUs turn unhealthy.
    stage.submit((1, 0), namespace="web")
    jobs = [stage.submit((16, 0), decide=False, namespace="ml") for _ in range(20)]

    assert stage.decider.decide() == jobs[:3]
