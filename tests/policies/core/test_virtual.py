"""These tests check what VQS and VQS-BF keep and skip. Others check their placements."""

from unittest.mock import patch

import pytest

from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.model import Job
from policies.core.options import Options
from policies.core.virtual.openings import Openings
from snugfit_common.registry import policy_named


def test_vqs_seeks_room_for_a_blocked_head_only_where_a_node_has_changed():
    cluster = Cluster(["memory"])
    decider = Decider(cluster, policy_named("vqs"), Options())
    for number in range(8):
        cluster.set_node(f"n{number}", (1000 + 200 * number,))
    for order in range(30):
        cluster.submit(Job(f"j{order}", (900,), 0, order))
    running = decider.decide()
    cluster.request_decision()  # The next pass finds that no node takes the head.
    assert decider.decide() == []

    node = running[0].node
    cluster.finish(running[0])
    with patch.object(Openings, "_first", autospec=True, side_effect=Openings._first) as first:
        assert [job.node for job in decider.decide()] == [node]
    assert all(
        call.args[-1] == node.name for call in first.call_args_list
    )  # It searched past that node.


@pytest.mark.parametrize("name", ["vqs", "vqs-bf"])
def test_the_configuration_of_a_removed_node_is_forgotten(name):
    cluster = Cluster(["memory"])
    decider = Decider(cluster, policy_named(name), Options())
    cluster.set_node("a", (10,))
    cluster.submit(Job("job", (5,), 0, 0))
    decider.decide()
    assert len(decider.policy._active) == 1
    cluster.remove_node("a")
    assert not decider.policy._active
