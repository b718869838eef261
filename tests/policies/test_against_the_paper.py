import pytest
from hypothesis import given
from hypothesis import strategies as st

from policies.core.options import Options
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from tests.policies.literal import Literal
from tests.policies.workloads import options, workloads

PAPER = ["bf-j", "bf-s", "bf-js", "vqs", "vqs-bf", "fifo-ff"]


@pytest.mark.usefixtures("tiny_indexes")
@pytest.mark.parametrize("policy", [*PAPER, "least-allocated", "most-allocated"])
@given(workload=workloads(), options=options(), slot=st.sampled_from([0, 0, 3]))
def test_every_placement_is_that_of_the_literal_reading(policy, workload, options, slot):
    run = simulate(workload, policy, options, slot)

    placements = zip(workload.jobs, run.nodes, run.starts, strict=True)
    ours = {job.name: (node, start) for job, node, start in placements if node}
    assert ours == Literal(workload, policy, options, slot).run()


def test_a_job_of_no_size_has_the_same_inner_product_everywhere_so_the_name_decides():
    jobs = [
        JobSpec("pinned", 0, 9, (50,), allowed_nodes=frozenset("b")),
        JobSpec("empty", 1, 9, (0,)),
    ]
    workload = Workload(("memory",), {"a": (96,), "b": (96,)}, jobs)

    assert simulate(workload, "bf-j", Options(size_by="inner-product")).nodes == ["b", "a"]
