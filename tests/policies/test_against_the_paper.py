import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulator.engine import simulate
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
