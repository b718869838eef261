"""No flood of short jobs switches off the bound on starvation."""

import pytest

from policies.core.amounts import SECOND
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from tests.floods import BOUND, FLOODS, LARGE_ARRIVES, NODE


def jobs_of(flood):
    return [
        JobSpec(name, at * SECOND, lasts * SECOND, (size,), namespace=namespace, template=template)
        for name, at, lasts, size, namespace, template in flood.pods()
    ]


def wait_of_large(jobs):
    starts = simulate(Workload(("memory",), {"a": (NODE,)}, jobs), "snug").starts
    [start] = (start for job, start in zip(jobs, starts, strict=True) if job.name == "large")
    return start / SECOND - LARGE_ARRIVES


@pytest.mark.parametrize("flood", FLOODS)
def test_a_large_job_starts_within_the_bound_beside_a_flood_of_short_jobs(flood):
    assert wait_of_large(jobs_of(FLOODS[flood])) <= BOUND


@pytest.mark.parametrize("flood", ["in bursts", "beside builds in new namespaces"])
def test_a_gang_starts_before_the_builds_stop_beside_a_flood_of_short_jobs(flood):
    jobs = jobs_of(FLOODS[flood])
    at = next(at for at, job in enumerate(jobs) if job.name == "large")
    half = jobs[at]._replace(request=(30 << 10,), group="gang", min_count=2)
    jobs[at : at + 1] = half, half._replace(name="other half")
    assert wait_of_large(jobs) <= BOUND
