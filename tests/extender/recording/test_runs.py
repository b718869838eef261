"""These tests check each pod's `run`, `after` and `lag`, and what a replay makes of them."""

import pytest

from policies.core.amounts import SECOND
from simulator.engine import simulate
from simulator.files.load import load_workload
from simulator.resize import resized
from tests.extender.recording.support import listed, node, owner, pod
from tests.extender.recording.test_live import Watched

ARGO = {"labels": {"workflows.argoproj.io/workflow": "w"}}
SIX = {"memory": "6Gi"}  # A node holds one such pod.


def step(name, *times, marks=ARGO, **rest):
    return pod(name, *times, meta=marks, **rest)


def in_run(name, **more):
    return {"annotations": {"snugfit/run": name} | {f"snugfit/{k}": v for k, v in more.items()}}


def order(result):
    """Return the `after` and the `lag` of the jobs that have any."""
    cells = ((name, job.get("after"), job.get("lag")) for name, job in result.jobs.items())
    return {name: (after.removeprefix("default/"), int(lag)) for name, after, lag in cells if after}


def test_a_workflows_steps_follow_one_another_and_their_arrivals_hold_no_wait(operator):
    steps = step("a", 0, 50, 60), step("b", 62, 70, 170), step("c", 62, 62, 80), step("d", 173, 175)
    result = operator.record(listed(node(), *steps, pod("lone", 200, 200, 210)))

    assert result.column("run") == dict.fromkeys("abcd", "default/Argo Workflows/w") | {"lone": ""}
    assert order(result) == {"b": ("a", 2), "c": ("a", 2), "d": ("b", 3)}
    assert result.column("arrival") == {"a": "0", "b": "12", "c": "12", "d": "115", "lone": "200"}
    assert result.column("started") == {"a": "50", "b": "70", "c": "62", "d": "175", "lone": "200"}


def test_the_recorded_waits_count_from_each_pods_real_creation(operator):
    steps = step("a", 1, 100, 110, SIX), step("b", 112, 140, 150, SIX), step("c", 153, 153, 160)
    others = pod("first", 0, 0, 100, SIX), pod("between", 105, 110, 140, SIX)
    operator.record(listed(node(), *steps, *others))
    answer = operator.simulate()

    for figures in answer["recorded"], answer["results"][0]:
        assert figures["mean_wait"] == (99 + 28 + 5) / 5
        assert figures["run_delay"] == (99 + 28 + 5) / 3


def test_in_a_replay_with_room_a_step_comes_as_soon_as_the_last_has_ended(operator):
    operator.record(listed(node(), step("a", 0, 500, 510), step("b", 512, 900, 920)))
    answer = operator.simulate()
    assert (answer["recorded"]["run_time"], answer["results"][0]["run_time"]) == (920, 32)


def test_only_pods_that_may_wait_for_one_another_have_a_pod_group(operator):
    spark = {"labels": {"spark-app-selector": "s"}}
    pods = step("a"), step("b"), step("driver", marks=spark), step("executor", marks=spark)
    result = operator.record(listed(node(), *pods))

    in_spark = dict.fromkeys(["driver", "executor"], "default/Spark/s")
    assert result.column("pod_group") == {"a": "", "b": ""} | in_spark
    assert result.column("run") == dict.fromkeys("ab", "default/Argo Workflows/w") | in_spark


def test_a_run_of_one_pod_is_not_named(operator):
    again = step("a", 20, 20, 30)
    result = operator.record(listed(node(), step("a", 0, 0, 10), again, pod("b", meta=in_run("r"))))
    assert not {"run", "after", "lag"} & result.jobs["a"].keys()


def test_a_pod_with_a_run_of_its_own_does_not_fall_into_its_groups(operator):
    job = {"ownerReferences": [owner("Job", "j")]}
    pods = pod("a", meta=job), pod("b", meta=job), pod("c", meta=job | in_run("mine"))
    operator.record(listed(node(), *pods))
    assert operator.simulate()["results"][0]["runs"] == 2


def test_runs_of_one_name_in_two_namespaces_are_apart(operator):
    pods = [
        pod(name, time, time, time + 5, meta=in_run("r") | {"namespace": namespace})
        for name, time, namespace in (("a", 0, "x"), ("b", 10, "y"), ("c", 20, "x"), ("d", 30, "y"))
    ]
    assert order(operator.record(listed(node(), *pods))) == {"x/c": ("x/a", 15), "y/d": ("y/b", 15)}


def test_a_name_that_is_used_again_the_next_night_is_a_new_run(operator):
    times = {"a": 0, "b": 3000, "c": 86_400, "d": 86_420}
    pods = [pod(name, t, t, t + 10, meta=in_run("nightly")) for name, t in times.items()]
    result = operator.record(listed(node(), *pods))

    assert order(result) == {"b": ("a", 2990), "d": ("c", 10)}
    assert list(result.column("run").values()) == [
        *["default/run/nightly"] * 2,
        *["default/run/nightly#2"] * 2,
    ]


def test_a_step_follows_the_right_one_of_two_namesakes(operator):
    steps = step("a", 0, 0, 10), step("a", 12, 12, 30), step("b", 33, 33, 40)
    assert order(operator.record(listed(node(), *steps))) == {"a#2": ("a", 2), "b": ("a#2", 3)}
    assert operator.simulate()["results"][0]["run_time"] == 40


@pytest.mark.parametrize("name", ["a#2", "a b"])
def test_a_name_that_could_not_stand_in_after_is_skipped(operator, name):
    result = operator.record(listed(node(), step("a", 0, 0, 5), step(name, 6, 6, 9), step("b", 12)))
    assert "Kubernetes would refuse its name" in result.notices
    assert order(result) == {"b": ("a", 7)}


def test_a_name_in_after_stays_text_in_a_spreadsheet(operator):
    marks = in_run("r") | {"namespace": "=x"}
    result = operator.record(listed(node(), pod("a", 0, 4, 9, meta=marks), pod("b", 9, meta=marks)))
    assert result.column("after")["'=x/b"] == "'=x/a"
    assert operator.simulate()["results"][0]["run_time"] == 10


def test_a_step_follows_no_pod_that_was_left_out_or_still_runs(operator):
    elsewhere, withdrawn = step("elsewhere", 12, 12, 50, on="other"), step("withdrawn", 12)
    withdrawn["status"]["phase"] = "Failed"
    pods = step("a", 0, 0, 10), step("daemon", 1, 1), elsewhere, withdrawn, step("b", 52, 52, 60)
    nodes = node(labels={"pool": "ci"}), node("other")
    result = operator.record(listed(*nodes, *pods), flags=["--selector", "pool=ci"])
    assert order(result) == {"b": ("a", 42)}


def test_a_retry_follows_the_pod_that_was_evicted(operator):
    evicted = step("try", 0, 5, 20)
    evicted["status"] |= {"phase": "Failed", "reason": "Evicted"}
    result = operator.record(listed(node(), evicted, step("retry", 21, 21, 60)))
    assert order(result) == {"retry": ("try", 1)}


def test_a_gang_that_really_ran_one_by_one_can_be_replayed(operator):
    gang = in_run("r", **{"pod-group": "g", "min-count": "2"})
    pods = (
        *(pod("setup", 0, 0, 10, meta=in_run("r")), pod("one", 11, 11, 20, meta=gang)),
        *(pod("between", 22, 22, 30, meta=in_run("r")), pod("two", 33, 33, 40, meta=gang)),
    )
    result = operator.record(listed(node(), *pods))

    assert order(result) == {"one": ("setup", 1), "between": ("one", 2), "two": ("setup", 23)}
    assert operator.simulate()["results"][0]["unplaceable"] == 0


def test_a_step_made_before_the_kubelet_reports_the_last_ones_end_still_follows_it(operator):
    cluster = Watched()
    cluster.see(5, step("a", 5, 5))
    cluster.see(21, step("b", 21))
    cluster.see(22, step("a", 5, 5, 20))
    result = cluster.result(operator)

    assert order(result) == {"b": ("a", 0)}
    assert result.times()["a"] == (5, 5, 16)


def test_a_pod_that_is_older_than_the_recording_follows_nothing_in_it(operator):
    cluster = Watched(step("running", -90, -80), step("waiting", -60))
    cluster.see(0, step("running", -90, -80, 0))
    cluster.see(3, step("next", 3))
    assert order(cluster.result(operator)) == {"next": ("running", 3)}


def test_pods_of_one_second_keep_their_order_beside_a_step_whose_arrival_is_earlier(operator):
    lone = pod("z", 20, 20, 21, SIX), pod("y", 20, 21, 51, SIX)
    operator.record(listed(node(), step("a", 0, 50, 55), step("b", 56, 56, 60), *lone))
    assert operator.simulate()["results"][0]["max_wait"] == 1


def test_pods_that_ended_in_one_second_do_not_hand_a_large_pod_room_that_it_never_had(operator):
    half, whole = {"memory": "4Gi"}, {"memory": "8Gi"}
    pods = (
        *(step("a", 0, 0, 10, half), step("b", 0, 0, 10, half), pod("large", 1, 40, 90, whole)),
        *(pod("small", 2, 10, 40, half), step("c", 12, 12, 20, half)),
    )
    operator.record(listed(node(), *pods))
    answer = operator.simulate()
    assert answer["results"][0]["max_wait"] == answer["recorded"]["max_wait"] == 39
    recording = load_workload(operator.out / "jobs.csv", operator.out / "nodes.csv")
    assert simulate(resized(recording, 1), "most-allocated").starts[2] == 40 * SECOND
