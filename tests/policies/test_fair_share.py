"""Under `fair-share`, the run that holds least goes first."""

import random
from collections import Counter

import pytest

from simulator.engine import simulate
from simulator.workload import JobSpec, Workload


def literal_starts(jobs, slots):
    """Follow the rule word for word, on one node and with jobs of one size."""
    starts = {}
    for now in range(sum(job.duration for job in jobs) + jobs[-1].arrival + 1):
        while True:
            running = [job for job, start in starts.items() if now < start + job.duration]
            waiting = [job for job in jobs if job.arrival <= now and job not in starts]
            if not waiting or len(running) == slots:
                break
            held = Counter(job.run for job in running if job.run)
            starts[min(waiting, key=lambda job: held[job.run])] = now
    return [starts[job] for job in jobs]


@pytest.mark.parametrize("seed", range(20))
def test_fair_share_starts_jobs_as_the_literal_rule_does(seed):
    rng = random.Random(seed)
    arrivals = sorted(rng.randint(0, 40) for _ in range(50))
    jobs = [
        JobSpec(str(n), at, rng.randint(1, 12), (1,), run=rng.choice([None, *"aaabbcd"]))
        for n, at in enumerate(arrivals)
    ]
    workload = Workload(("memory",), {"a": (5,)}, jobs)

    assert simulate(workload, "fair-share").starts == literal_starts(jobs, 5)


def test_a_runs_share_is_that_of_its_dominant_resource():
    def job(name, arrival, duration, request):
        return JobSpec(name, arrival, duration, request, run=name[0])

    jobs = [job("a1", 0, 99, (10, 50)), job("b1", 0, 99, (40, 30)), job("x", 0, 10, (50, 20))]
    jobs += [job("a2", 1, 5, (50, 20)), job("b2", 2, 5, (50, 20))]
    workload = Workload(("memory", "cpu"), {"a": (100, 100)}, jobs)

    assert simulate(workload, "fair-share").starts[3:] == [15, 10]
