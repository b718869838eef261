"""The real controller of Argo Workflows makes the pods here, and each workflow is one run.

Argo makes a fan-out's pods in the order of their names, so `upgrade` comes last.
"""

import json
import signal
from datetime import datetime

import pytest

from policies.core.amounts import SECOND
from tests.builders import run_snugfit
from tests.e2e.argo import argo_installed, argo_on, pause, step
from tests.e2e.learnt import KEEP_HISTORY, stop_and_read
from tests.e2e.live import GATED
from tests.e2e.processes import eventually
from tests.e2e.recorder import start_recorder, wait_for_job
from tests.extender.history.support import counts
from tests.extender.recording.support import rows

ESTIMATED = (
    step("api", 4, estimate="5m"),
    step("lint", 4, estimate="2m"),
    step("upgrade", 4, estimate="30m"),
)
STAGES = step("compile", 4, seconds=1), step("docs", 4), step("test", 4, after=["compile"])


@pytest.fixture(scope="module")
def installed(plane):
    with argo_installed(plane):
        yield


@pytest.fixture
def argo(installed, live):
    with argo_on(live) as argo:
        yield argo


def explain(live, *words):
    url = f"--url=http://127.0.0.1:{live.port}"
    return run_snugfit("explain", "--namespace=default", url, *words).stdout


def block(live, gi):
    """Take room with a service, since its end teaches no duration."""
    live.create("blocker", gi, owner="ReplicaSet", nodeName="a")
    live.standing("blocker")


def wait_for_starts(argo, workflow, count):
    eventually(lambda: len(argo.order_of_starts(workflow)) >= count, f"{count} steps to start")
    return argo.order_of_starts(workflow)


def time_from_first_start(argo, workflow):
    pods = [argo.pod_of(workflow, task) for task in argo.order_of_starts(workflow)]
    return max(map(argo.ended.get, pods)) - argo.started[pods[0]]


def test_a_workflow_is_one_run_whose_critical_pod_is_named_and_starts_first(live, argo, gate):
    live.add_node("a", 4)
    live.add_history(pods=10)
    live.start("snug")
    block(live, 4)
    workflow = argo.submit("build-", *ESTIMATED, pod_spec=gate)
    live.wait_for_queue(3)
    lint, upgrade = argo.pod_of(workflow, "lint"), argo.pod_of(workflow, "upgrade")

    answer = json.loads(explain(live, f"run/{workflow}", "--output=json"))
    assert (answer["run"]["name"], answer["run"]["waiting"]) == (workflow, 3)
    assert [pod["name"] for pod in answer["pods"] if pod["critical"]] == [upgrade]
    assert "This pod is critical" in explain(live, upgrade)
    assert "28m to spare" in explain(live, lint)

    live.delete("blocker")
    assert wait_for_starts(argo, workflow, 1) == ["upgrade"]


def test_the_first_pods_of_a_fan_out_do_not_fill_an_idle_pool_before_the_critical_one(live, argo):
    live.add_node("a", 8)
    live.add_history(pods=10)
    live.start("snug")

    # On a busy machine Argo may pause between two pods. This way the extender sees them in a burst.
    live.extender.popen.send_signal(signal.SIGSTOP)
    workflow = argo.submit("build-", *ESTIMATED, pod_spec=GATED)
    argo.pod_of(workflow, "upgrade")
    live.extender.popen.send_signal(signal.SIGCONT)

    assert "upgrade" in wait_for_starts(argo, workflow, 2)


def test_a_fan_out_that_stock_ran_badly_ends_sooner_under_snug_which_has_learnt_from_it(live, argo):
    steps = step("api", 4, seconds=4), step("lint", 4, seconds=4), step("upgrade", 4, seconds=9)
    live.add_node("a", 8)
    live.start_scheduler(live.stock_config("MostAllocated"))
    under_stock = argo.submit("nightly", *steps)  # No dash sets its random suffix apart.
    argo.wait_for_success(under_stock)
    assert argo.order_of_starts(under_stock)[-1] == "upgrade"

    live.scheduler.stop()
    live.start("snug", KEEP_HISTORY)
    block(live, 8)
    under_snug = argo.submit("nightly", *steps, pod_spec=GATED)
    live.wait_for_queue(3)
    live.delete("blocker")
    argo.wait_for_success(under_snug)

    assert "upgrade" in argo.order_of_starts(under_snug)[:2]
    assert time_from_first_start(argo, under_snug) < time_from_first_start(argo, under_stock)
    assert counts(stop_and_read(live)) == {
        f"Argo Workflows/nightly/{task}": 2 for task in ("api", "lint", "upgrade")
    }


def test_a_small_workflow_gets_room_before_the_pods_of_a_large_one_with_time_to_spare(live, argo):
    """The large one is partly running, so the rule for pod groups would put its rest first."""
    live.add_node("a", 8)
    live.add_history(pods=10)
    live.start("snug")
    block(live, 4)
    shards = step("shard", 4, estimate="5m", withSequence={"count": "6"})
    large = argo.submit("large-", step("all-night", 4, estimate="2h"), shards)
    argo.wait_for_start(large, "all-night")
    small = argo.submit("small-", step("docs", 4, estimate="10m"))
    live.wait_for_queue(7)

    live.delete("blocker")

    eventually(lambda: len(argo.started) == 2, "a pod to take the room")
    assert argo.order_of_starts(small) == ["docs"]


def test_a_step_that_ends_just_after_its_sibling_starts_is_not_learnt_too_short(live, argo):
    live.add_node("a", 8)
    live.start("snug", KEEP_HISTORY)
    block(live, 4)
    workflow = argo.submit("build-", step("api", 4), step("lint", 4))
    first = argo.pod_of(workflow, wait_for_starts(argo, workflow, 1)[0])
    live.wait_for_queue(1)
    argo.let_run(first, seconds=4)

    live.delete("blocker")
    second = argo.pod_of(workflow, wait_for_starts(argo, workflow, 2)[1])
    argo.end(first)
    argo.let_run(second, seconds=4)
    argo.end(second)
    argo.wait_for_success(workflow)

    learnt = stop_and_read(live).overall.ascending
    assert len(learnt) == 2
    assert min(learnt) > 2 * SECOND


def run_the_stages(argo):
    """Run a workflow whose `docs` outlasts `compile`, but not `compile` and `test` together."""
    workflow = argo.submit("release-", *STAGES)
    docs, test = argo.wait_for_start(workflow, "docs"), argo.wait_for_start(workflow, "test")
    argo.let_run(test, seconds=2)
    argo.end(docs)
    argo.let_run(test, seconds=2 + argo.ended[docs] - argo.started[docs])
    argo.end(test)
    argo.wait_for_success(workflow)
    return workflow


def test_a_short_step_goes_first_once_it_is_known_that_a_long_one_follows(live, argo):
    live.add_node("a", 8)
    live.start_extender("snug", module="tests.e2e.faulty_snugfit")
    live.start_scheduler(live.scheduler_config("snug"))
    run_the_stages(argo)
    eventually(lambda: json.loads(live.get("/test/finish-idle-runs")) == [], "the run to finish")

    block(live, 8)
    workflow = argo.submit("release-", *STAGES)
    live.wait_for_queue(2)
    assert "This pod is critical" in explain(live, argo.pod_of(workflow, "compile"))
    assert "to spare" in explain(live, argo.pod_of(workflow, "docs"))
    live.add_node("b", 4)
    assert wait_for_starts(argo, workflow, 1)[0] == "compile"


def test_a_recording_has_a_workflows_run_and_which_step_came_how_long_after_which(live, argo):
    live.add_node("a", 8)
    live.start_scheduler(live.stock_config("MostAllocated"))
    recorder = start_recorder(live, "recording", live.plane.kubeconfig)
    steps = *STAGES[:2], pause(seconds=3, after=["compile"]), step("test", 4, after=["pause"])
    workflow = argo.submit("release-", *steps)
    pods = {task: argo.wait_for_start(workflow, task) for task in ("compile", "docs", "test")}
    file = live.folder / "recording" / "jobs.csv"
    wait_for_job(file, pods["test"], lambda job: job["started"])
    assert recorder.stop(signal.SIGINT) == 0

    compile_, docs, test = (rows(file)[name] for name in pods.values())
    assert compile_["run"] == docs["run"] == test["run"] == f"default/Argo Workflows/{workflow}"
    assert (compile_["after"], docs["after"], test["after"]) == ("", "", compile_["name"])
    created = live.pod(pods["test"])["metadata"]["creationTimestamp"]
    ran = live.pod(pods["compile"])["status"]["containerStatuses"][-1]["state"]["terminated"]
    lag = datetime.fromisoformat(created) - datetime.fromisoformat(ran["finishedAt"])
    assert int(test["lag"]) == lag.total_seconds() >= 2


def test_a_step_starts_beside_its_daemon_while_a_large_pod_waits_for_the_node(live, argo, gate):
    live.add_node("a", 64)
    live.add_history()
    live.start("snug")
    steps = step("database", 8, daemon=True), step("client", 6, seconds=0, after=["database"])
    workflow = argo.submit("integration-", *steps, pod_spec=gate)
    database = argo.wait_for_start(workflow, "database")
    live.submit("large", 60)
    live.create("stranger", 6)
    live.wait_for_hold("stranger")
    live.delete("stranger")

    argo.pass_readiness_probe(database)
    argo.wait_for_start(workflow, "client")

    argo.wait_for_success(workflow)
    argo.end(database)
    assert live.node_of("large") == "a"
