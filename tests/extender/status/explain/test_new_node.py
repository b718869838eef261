"""`explain` and the page say whether a pod has asked an autoscaler for a node, or when it will."""

from extender.kube.objects.constraints import parse_selector
from extender.status.scale_up import ScaleUp
from tests.extender.scaling import GATED, marks, scaling, scaling_stage, skip, submit_gang
from tests.extender.scheduling.test_scale_up import GPU, NOT_READY, put_node
from tests.extender.stage import Stage
from tests.extender.status.explain.test_explain import explain
from tests.extender.status.explain.test_runs import overview, submit
from tests.extender.status.test_starts import seasoned, text_of


def said(stage, name):
    return " ".join(explain(stage, name).details["New node"])


def test_a_pod_is_told_when_it_will_ask_and_then_since_when_it_has_even_after_a_restart():
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker(6, **GATED)
    skip(stage, 20)
    assert said(stage, "p6") == "It asks for a node in 1m10s, unless room comes first."
    assert explain(stage, "p6").scale_up == ScaleUp(asks_in_seconds=70)

    skip(stage, 70)
    skip(stage, 30)
    stage.restart()
    answer = explain(stage, "p6")
    why = "it has waited long enough"
    assert said(stage, "p6").startswith(f"It asked for a node 30s ago, since {why}.")
    assert answer.scale_up == ScaleUp(has_asked=True, asked_seconds_ago=30, why=why)
    assert "Pod condition" not in answer.details
    assert "1 asking" in text_of(stage, "figures")


def test_a_pod_whose_signal_is_yet_to_be_written_has_not_asked():
    stage = scaling_stage(0)
    stage.submit("p", 6, **GATED)
    stage.extender.tick()
    assert said(stage, "p") == "It is about to ask for a node, since it has waited long enough."
    assert stage.metric("asking_pods") == 0


def test_a_pod_without_a_gate_has_asked_by_kube_schedulers_word():
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker(6)
    assert said(stage, "p6").startswith("It has asked for a node, since it is not gated")


def test_a_run_is_told_which_of_its_pods_have_asked_and_which_it_can_spare():
    stage = seasoned(options=scaling().options)
    submit(stage, "blocker", 10, minutes=200)
    submit(stage, "lint", 5, "ci", minutes=1, **GATED)
    submit(stage, "tests", 5, "ci", minutes=120, **GATED)
    skip(stage, 90)

    lint = explain(stage, "lint").scale_up
    assert (lint.has_asked, lint.spared) == (False, True)
    assert lint.asks_in_seconds > 600
    assert said(stage, "lint").startswith("Its run can spare it for now. It asks for a node in")
    for answer in overview(stage, run="ci"), overview(stage):
        (summary,) = answer.details["New node"]
        assert summary.startswith("1 of 2 waiting pods has asked for a node. The next asks in")
        assert summary.endswith("For now, 1 can be spared.")
        assert answer.asking == 1
        header, _, last = answer.text().splitlines()[-3:]
        assert header.endswith("ASKS FOR A NODE")
        assert last.endswith("has asked")


def test_a_gang_on_an_empty_pool_is_told_which_members_ask():
    stage = scaling_stage()
    submit_gang(stage, "g", 3, {"memory": "1Gi", "example.com/gpu": "1"}, pods=2)
    assert "does not ask for a node, since its gang could not start yet" in said(stage, "g0")
    assert explain(stage, "g0").details["Waits for"][0].startswith("1 more member")

    for name in "g2", "g3":
        stage.submit(name, 6, metadata=marks(pod_group="g", min_count=3), **GATED)
    assert "The first asks in about 90s." in " ".join(explain(stage, "g0").details["Gang"])
    skip(stage, 90)
    assert explain(stage, "g0").details["Waits for"][0].startswith("The autoscaler to add nodes.")
    assert "asks only for its minimum" in said(stage, "g3")
    assert "3 of 4 waiting members have asked for a node." in text_of(stage, "gangs")


def test_a_gang_is_told_that_a_new_node_is_kept_for_it_until_the_rest_come():
    stage = scaling_stage()
    submit_gang(stage, "g", 2, 6)
    skip(stage, 90)
    stage.add_node("a", 10)
    details = explain(stage, "g0").details
    assert "Room is being kept for it on 1 node: a." in details["Gang"]
    assert details["Waits for"] == ["The rest of the nodes that it has asked for."]


def test_a_pod_whose_node_is_coming_is_not_told_to_change_its_tolerations_or_requests():
    stage = scaling_stage(0)
    stage.submit("p", {"memory": "4Gi", GPU: "1"}, **GATED)
    skip(stage, 1)
    put_node(stage, "a", taints=NOT_READY)
    assert explain(stage, "p").details["Waits for"] == [
        "The autoscaler to add a node that could hold it, and that node to be ready."
    ]
    put_node(stage, "a")
    assert explain(stage, "p").details["Waits for"] == [
        "A new node to list the devices that it requests.",
        "Room is being kept for it on a.",
    ]


def test_a_pod_that_also_fits_outside_the_pool_is_told_why_no_node_may_come():
    stage = Stage(scaling(0, node_selector=parse_selector("pool=ours")), outside=10)
    stage.add_node("a", 10, {"pool": "ours"})
    stage.queue_behind_blocker(6, **GATED)
    stage.submit("selective", 6, nodeSelector={"pool": "ours"}, **GATED)
    skip(stage, 1)
    assert said(stage, "p6").endswith("Give such pods a nodeSelector for the pool.")
    assert said(stage, "selective").endswith("If none comes, the autoscaler's events say why.")


def test_a_forecast_says_that_it_counts_on_no_new_node():
    stage = seasoned(options=scaling().options)
    submit(stage, "blocker", 10, minutes=200)
    submit(stage, "p", 5, minutes=1, **GATED)
    assert "only the present nodes" in explain(stage, "p").details["Starts"][-1]


def test_without_the_flag_nothing_is_said_of_new_nodes():
    stage = Stage(a=10)
    stage.queue_behind_blocker(6, **GATED)
    assert explain(stage, "p6").scale_up is overview(stage).asking is None
    assert "for a node" not in (explain(stage, "p6").text() + overview(stage).text()).lower()
    assert "asking" not in text_of(stage, "figures")
