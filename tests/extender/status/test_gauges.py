import gc
import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extender.scheduling.settings import Settings
from extender.status.pareto_set import ParetoSet
from extender.status.survey import Size, Survey
from policies.core.amounts import fits
from tests.extender.stage import Stage

FILES = Path(__file__).parents[3] / "deploy/helm/snugfit/files"


def by_size(stage, metric):
    return {size: value for size in Size if (value := stage.metric(metric, size=size))}


@pytest.mark.parametrize(
    ("gi", "size"),
    [
        (65, "unplaceable"),
        (64, "huge"),
        (33, "huge"),
        (32, "large"),
        (17, "large"),
        (16, "medium"),
        (8, "small"),
        (5, "small"),
        (4, "tiny"),
        (1, "tiny"),
        (0, "unsized"),
    ],
)
def test_a_size_on_a_border_falls_in_the_smaller_class(gi, size):
    stage = Stage(a=64, b=8)
    stage.submit("on-a", 64, nodeName="a")
    stage.submit("on-b", 8, nodeName="b")
    stage.rules_out = lambda pod, node: True
    stage.submit("p", gi)

    assert by_size(stage, "waiting_pods") == {size: 1}


def test_a_gauge_gives_the_oldest_wait_of_each_size_class(stage):
    stage.queue_behind_blocker(9)
    stage.submit("picky", 1, nodeSelector={"no": "node"})
    stage.advance(20)
    stage.submit("p8", 8)
    stage.submit("p3", 3)
    stage.advance(5)

    assert by_size(stage, "oldest_wait_seconds") == {"huge": 25, "large": 5, "unplaceable": 25}
    assert sum(by_size(stage, "waiting_pods").values()) == stage.metric("queue_pods") == 4


def test_utilisation_counts_every_scheduler_and_slivers_count_only_while_pods_wait():
    stage = Stage(a=10, b=30)
    stage.submit("daemon", 2, owner="DaemonSet", nodeName="a")
    stage.submit("ours", 26)
    stage.submit("hopeless", 31)
    assert stage.metric("utilisation_ratio", resource="memory") == pytest.approx(28 / 40)
    assert stage.metric("stranded_ratio", resource="memory") == 0

    stage.submit("waits", 9)
    assert stage.metric("stranded_ratio", resource="memory") == pytest.approx(12 / 40)


def test_room_that_a_held_pod_fits_is_not_stranded_unless_the_pod_may_not_use_it():
    stage = Stage(Settings("vqs"))
    stage.add_node("a", 10, {"disk": "ssd"})
    stage.add_node("b", 10)
    stage.submit("service", 5)
    stage.submit("held", 1, nodeSelector={"disk": "ssd"})

    assert stage.metric("stranded_ratio", resource="memory") == 10 / 20
    assert stage.metric("configuration_nodes", configuration="2 x 1/2") == 1
    assert stage.metric("configuration_nodes", configuration="none") == 1


def test_a_node_that_joins_during_a_read_is_left_for_the_next():
    stage = Stage(b=10)
    stage.add_node("a", 10, {"disk": "ssd"})
    stage.queue_behind_blocker(9, nodeSelector={"disk": "ssd"})
    survey = Survey(stage.extender)
    stage.add_node("new", 1, {"disk": "ssd"})

    (waiter,) = survey.queue[Size.HUGE]
    assert "new" in waiter.allowed_nodes  # The limit is the live one, and not a copy.
    assert survey.stranded == {"a", "b"}


def test_gauges_give_the_age_of_each_watch_and_who_leads(stage):
    stage.watching = False
    stage.advance(7)
    assert (stage.metric("watch_age_seconds", kind="pods"), stage.metric("leader")) == (7, 1)

    stage.queue_behind_blocker(3)
    stage.deliver()
    stage.extender.set_leading(False)
    assert (stage.metric("leader"), stage.metric("waiting_pods", size="large")) == (0, 1)


def test_a_reader_gives_the_garbage_collector_no_rows_to_count(stage):
    stage.queue_behind_blocker(3)
    snapshot = Survey(stage.extender).snapshot

    assert [gc.is_tracked(row) for row in (*snapshot.rooms, *snapshot.waiters)] == [False, False]


def test_the_dashboard_and_the_alerts_name_only_metrics_that_exist(stage):
    exported = set(re.findall(r"snugfit_\w+", stage.client.get("/metrics").text))
    dashboard = json.loads((FILES / "dashboard.json").read_text())
    queries = [each["expr"] for panel in dashboard["panels"] for each in panel.get("targets", ())]
    text = " ".join([*queries, (FILES / "alerts.yaml").read_text()])

    assert set() < set(re.findall(r"snugfit_\w+", text)) <= exported


amounts = st.tuples(*[st.integers(-3, 3)] * 3)


@settings(max_examples=50)
@given(st.lists(amounts), amounts)
def test_a_pareto_set_answers_as_trying_each_entry_would(stock, need):
    assert ParetoSet(stock).covers(need) == any(fits(need, each) for each in stock)
