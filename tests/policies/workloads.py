"""These small random workloads are crowded enough to queue and full of ties and boundary sizes."""

from dataclasses import replace

from hypothesis import strategies as st

from policies.core.options import Options
from simulator.workload import JobSpec, Workload

RESOURCES = [("memory",), ("memory", "pods"), ("memory", "cpu"), ("memory", "cpu", "gpu", "pods")]
# 96 divides at every type boundary, 95 and 97 share its family, and the rest do not.
CAPACITIES = {"memory": [96, 95, 97, 48, 200], "cpu": [96, 97, 24], "gpu": [4, 0], "pods": [3, 99]}
BOUNDARIES = [0, 1, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96]


@st.composite
def workloads(draw):
    """Hypothesis picks the kind of workload, and a seed fills it in: its own lists stay short."""
    rng = draw(st.randoms(use_true_random=True))
    resources = draw(st.sampled_from(RESOURCES))
    unequal, limits, priorities = draw(st.tuples(st.booleans(), st.booleans(), st.booleans()))
    names = [f"n{i}" for i in range(rng.choice([1, 2, 3, 6, 12]))]
    rng.shuffle(names)
    nodes = {
        name: tuple(rng.choice(CAPACITIES[r]) if unequal else CAPACITIES[r][0] for r in resources)
        for name in names
    }
    largest = rng.choice([12, 40, 70, 100])

    def amount(resource):
        if resource in ("pods", "gpu"):
            return 1 if resource == "pods" else rng.choice([0, 0, 1, 4])
        return rng.choice(BOUNDARIES) if rng.random() < 0.3 else rng.randint(1, largest)

    requests = [tuple(map(amount, resources)) for _ in range(rng.choice([2, 5, 60]))]
    sets = rng.choice([2, 2, 20])
    subsets = [frozenset(rng.sample(names, rng.randint(1, len(names)))) for _ in range(sets)]
    longest, burstiness = rng.choice([3, 10, 40]), rng.choice([0.2, 0.6, 0.95])
    now, jobs = 0, []
    for number in range(draw(st.sampled_from([5, 15, 40, 70]))):
        now += rng.random() > burstiness
        priority = rng.choice([0, 0, 5, -1]) if priorities else 0
        limit = rng.choice([None, *subsets]) if limits else None
        duration = rng.randint(0, longest)
        jobs.append(JobSpec(f"j{number}", now, duration, rng.choice(requests), priority, limit))
    if draw(st.booleans()):
        jobs = [_with_clues(job, rng) for job in jobs]
    if draw(st.booleans()):
        runs = (rng.choice([None, *(job.namespace + name for name in "rrst")]) for job in jobs)
        jobs = [job._replace(run=run) for job, run in zip(jobs, runs, strict=True)]
    return Workload(resources, nodes, jobs)


@st.composite
def workloads_with_gangs(draw):
    """Some gangs interleave, have unlike or spare members, lack members or could never fit."""
    workload, rng = draw(workloads()), draw(st.randoms(use_true_random=True))
    jobs, are_alike = list(workload.jobs), draw(st.booleans())
    unused = list(range(len(jobs)))
    for number in range(len(jobs) // 4):
        first = rng.randrange(len(unused))
        positions = unused[first :: rng.choice([1, 2])][: rng.randint(2, 4)]
        minimum, model = len(positions) + rng.choice([0, 0, 0, 0, -1, 1]), jobs[positions[0]]
        for at in positions:
            job = jobs[at]._replace(group=f"g{number}", min_count=minimum, priority=model.priority)
            like = {"request": model.request, "allowed_nodes": model.allowed_nodes}
            jobs[at] = job._replace(**like) if are_alike else job
            unused.remove(at)
    return replace(workload, jobs=jobs)


def _with_clues(job, rng):
    """Give the job clues to its duration. Most are true, so that they are trusted."""
    return job._replace(
        template=rng.choice(["", *[f"about {job.duration // 4}"] * 3]),
        namespace=rng.choice("ab"),
        estimate=rng.choice([None, 1, *[job.duration or None] * 6]),
        time_limit=rng.choice([None, None, 2, 100]),
    )


def options(max_hold=(None,)):
    return st.builds(
        Options,
        size_by=st.sampled_from(["memory", "dominant", "inner-product"]),
        levels=st.sampled_from([7, 2, 3, None]),
        stall=st.booleans(),
        max_hold=st.sampled_from(max_hold),
    )
