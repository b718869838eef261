"""With `--scale-up-after`, gated pods ask an autoscaler for a node."""

from tests.extender.scaling import GATED, scaling_stage, signalled, submit_gang


def test_a_pod_asks_once_it_has_waited_and_keeps_its_gate():
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker(6, **GATED)
    stage.advance(89)
    assert not signalled(stage)

    stage.advance(1)
    assert signalled(stage) == {"p6"}
    assert stage.api.pods["p6"].gates
    assert stage.metric("asking_pods") == stage.metric("signals_total", result="sent") == 1

    stage.add_node("b", 10)
    assert stage.running["p6"] == "b"
    assert stage.metric("asking_pods") == stage.metric("signals_total", result="withdrawn") == 0


def test_a_gang_asks_from_an_empty_pool_and_stays_whole_while_its_nodes_come():
    stage = scaling_stage()
    members = submit_gang(stage, "g", 3, {"memory": "8Gi", "cpu": "1"})
    stage.advance(90)
    for node in "abc":
        assert signalled(stage) == members
        assert all(stage.api.pods[name].gates for name in members)
        stage.add_node(node, 10)
        stage.advance(5)
    assert stage.running.keys() == members
    assert stage.metric("signals_total", result="sent") == 3
    assert stage.metric("errors_total") == 0
