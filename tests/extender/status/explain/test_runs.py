"""`explain`, the page and the metrics say how far runs have come, and when they will end."""

import re

import msgspec
import pytest

from extender.kube.objects.run_names import name_of
from extender.scheduling.settings import Settings
from extender.status import page
from extender.status.explain.overview import Overview
from extender.status.explain.overviews import LISTED
from policies.core.amounts import SECOND
from tests.extender.stage import Stage
from tests.extender.status.explain.test_explain import explain
from tests.extender.status.test_starts import seasoned, text_of, wait

MINUTE = 60
ARGO = "workflows.argoproj.io/workflow"


def submit(stage, name, size, run="", minutes=None, template=None, metadata=None, **spec):
    marks = {"snugfit/run": run, "snugfit/template": template or name}
    marks |= {"snugfit/estimate": f"{minutes}m"} if minutes else {}
    stage.submit(name, size, metadata={"annotations": marks, **(metadata or {})}, **spec)


def of_job(name):
    return {"ownerReferences": [{"kind": "Job", "name": name, "uid": f"uid-of-{name}"}]}


def overview(stage, namespace="default", **query):
    response = stage.client.get(f"/explain/{namespace}", query_string=query)
    return msgspec.json.decode(response.data, type=Overview)


def build_behind_a_blocker(policy="snug"):
    """Return a node that is full for 20 minutes. Then both pods of the run ci-7 fit it."""
    stage = seasoned(policy)
    submit(stage, "blocker", 10, minutes=20)
    submit(stage, "lint", 5, "ci-7", minutes=5)
    submit(stage, "tests", 5, "ci-7", minutes=30)
    return stage


@pytest.mark.parametrize("policy", ["snug", "fair-share", "most-allocated"])
def test_the_longest_pod_is_critical_and_the_other_has_the_difference_to_spare(policy):
    stage = build_behind_a_blocker(policy)
    lint, tests = explain(stage, "lint"), explain(stage, "tests")

    assert (tests.critical, tests.slack_seconds) == (True, 0)
    assert (lint.critical, lint.slack_seconds) == (False, 25 * MINUTE)
    assert lint.details["Run"] == [
        "ci-7 began 0s ago. Pods waiting: 2. Running: 0. Ended: 0.",
        "This pod has about 25m to spare, since tests has further to go.",
    ]
    assert "This pod is critical" in tests.details["Run"][1]
    assert (lint.run.name, lint.run.critical_pod) == ("ci-7", "default/tests")
    assert stage.metric("critical_pods") == 1


def test_a_runs_likely_end_counts_the_wait_of_its_critical_pod():
    tests = explain(build_behind_a_blocker(), "tests")

    assert tests.starts_in.likely_seconds == pytest.approx(21 * MINUTE, abs=MINUTE)
    assert tests.run.likely_end_seconds == tests.starts_in.likely_seconds + 30 * MINUTE
    assert tests.details["Run ends"] == [
        "Likely in about 51m, with the forecast waits of its pods.",
        "Later steps may be missing: what follows a template is learnt from finished runs.",
    ]


def test_a_short_pod_that_must_wait_long_sets_the_runs_end():
    stage = seasoned()
    submit(stage, "blocker", 5, minutes=100)
    submit(stage, "tests", 5, "ci-7", minutes=30)
    submit(stage, "lint", 10, "ci-7", minutes=5)

    assert overview(stage, run="ci-7").run.likely_end_seconds > 100 * MINUTE


def test_time_to_spare_runs_out_while_the_longest_pod_runs():
    stage = seasoned()
    submit(stage, "tests", 10, "ci-7", minutes=30)
    submit(stage, "lint", 5, "ci-7", minutes=5)
    wait(stage, 10 * MINUTE)
    assert explain(stage, "lint").slack_seconds == 15 * MINUTE
    assert (explain(stage, "tests").state, explain(stage, "tests").critical) == ("bound", True)

    wait(stage, 16 * MINUTE)
    assert (explain(stage, "lint").critical, explain(stage, "tests").critical) == (True, False)


def finish_a_pipeline(stage, run, shards=1):
    """Run shards that take about 10 minutes and end a little apart, and then 20 of merging."""
    for number in range(shards):
        submit(stage, f"shard-{number}-{run}", 1, run, template="shard")
    wait(stage, 10 * MINUTE)
    for number in range(shards):
        stage.finish(f"shard-{number}-{run}")
        wait(stage, 5 if number < shards - 1 else 1)
    submit(stage, f"merge-{run}", 1, run, template="merge")
    wait(stage, 20 * MINUTE)
    stage.finish(f"merge-{run}")
    wait(stage, 3 * MINUTE)


@pytest.mark.parametrize("shards", [1, 8])
def test_a_runs_likely_end_counts_the_steps_that_usually_follow(shards):
    stage = Stage(Settings("snug"), a=10)
    finish_a_pipeline(stage, "first", shards)
    for number in range(shards):
        submit(stage, f"shard-{number}", 1, "second", template="shard")
    answer = overview(stage, run="second")

    assert answer.run.likely_end_seconds == pytest.approx(30 * MINUTE, abs=MINUTE)
    assert "20m for the steps that usually follow" in answer.details["Run ends"][1]
    assert "may be missing" not in answer.text()


def test_with_no_history_nothing_is_claimed_of_a_run():
    stage = Stage(Settings("snug"), a=10)
    stage.queue_behind_blocker()
    for name in "lint", "tests":
        submit(stage, name, 5, "ci-7")
    answer = explain(stage, "lint")

    assert (answer.critical, answer.slack_seconds, answer.run.likely_end_seconds) == (None,) * 3
    assert answer.details["Run"][1].startswith("No telling whether this pod is critical")
    assert answer.details["Run ends"] == [
        "No telling: nothing is known yet of how long lint will run."
    ]
    assert "default/ci-7 0/2 0s unknown unknown" in text_of(stage, "runs")


def test_stated_estimates_give_slack_before_waits_can_be_forecast():
    stage = Stage(Settings("snug"), a=10)
    stage.queue_behind_blocker()
    submit(stage, "lint", 5, "ci-7", minutes=5)
    submit(stage, "tests", 5, "ci-7", minutes=30)
    answer = explain(stage, "lint")

    assert (answer.slack_seconds, answer.run.likely_end_seconds) == (25 * MINUTE, None)
    assert "If no pod had to wait, it would take about 30m." in answer.details["Run ends"]


def test_a_run_with_a_pod_that_fits_no_node_has_no_likely_end():
    stage = build_behind_a_blocker()
    submit(stage, "giant", 11, "ci-7", minutes=1)
    answer = overview(stage, run="ci-7")

    assert answer.details["Run ends"][0] == "No telling: giant has no likely start (fits no node)."


def test_pods_outside_the_policys_queue_still_count_in_their_run():
    stage = seasoned(advise=True)
    submit(stage, "blocker", 10, minutes=20)
    submit(stage, "lint", 5, "ci-7", minutes=5)
    submit(stage, "tests", 5, "ci-7", minutes=30)

    assert explain(stage, "lint").slack_seconds == 25 * MINUTE
    assert overview(stage, run="ci-7").run.waiting == 2
    assert (stage.metric("waiting_runs"), stage.metric("active_runs")) == (1, 2)


def test_a_run_gets_the_whole_answer():
    stage = build_behind_a_blocker()

    assert overview(stage, run="ci-7").text().splitlines() == [
        "run default/ci-7: 2 pods waiting, and 0 running",
        "",
        "Run             ci-7 began 0s ago. Pods waiting: 2. Running: 0. Ended: 0.",
        "Run ends        Likely in about 51m, with the forecast waits of its pods.",
        "                Later steps may be missing: "
        "what follows a template is learnt from finished runs.",
        "Critical pod    tests: no node has room for it yet.",
        "",
        "WAITING POD  RUN   WAITED  TO SPARE  LIKELY START",
        "lint         ci-7  0s      25m       in 21m",
        "tests        ci-7  0s      critical  in 21m",
    ]


def test_a_job_lists_its_own_pods_and_tells_of_the_run_that_it_is_part_of():
    stage = build_behind_a_blocker()
    submit(stage, "docs-x7k2p", 5, "ci-7", minutes=1, metadata=of_job("docs"))
    answer = overview(stage, job="docs")

    assert (answer.subject, answer.reason) == ("job default/docs", "1 pod waiting, and 0 running")
    assert ([pod.name for pod in answer.pods], answer.run.name) == (["docs-x7k2p"], "ci-7")
    assert overview(stage, name="docs") == answer


def test_a_job_whose_pods_request_nothing_is_still_found(stage):
    submit(stage, "free-x7k2p", 0, metadata=of_job("free"))

    assert overview(stage, job="free").reason == "0 pods waiting, and 1 running"


def test_a_name_that_several_runs_have_is_ambiguous_and_each_can_be_asked_about(stage):
    stage.queue_behind_blocker()
    submit(stage, "ours", 1, "nightly")
    submit(stage, "argos", 1, metadata={"labels": {ARGO: "nightly"}})
    submit(stage, "jobs", 1, metadata=of_job("nightly"))
    submit(stage, "tektons", 1, metadata={"labels": {"tekton.dev/pipelineRun": "nightly"}})
    answer = overview(stage, name="nightly")
    offered = re.findall(r"(job|run|workflow)/([\w/]+)", answer.reason)

    assert answer.state == "ambiguous"
    found = [overview(stage, **{about: name}).pods[0].name for about, name in offered]
    assert found == ["jobs", "ours", "tektons", "argos"]


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        ("ci/run/release/1.2", "release/1.2"),
        ("ci/Job/docs/2c1f", "docs"),
        ("ci/Airflow/etl/manual__1", "manual__1"),
        ("ci/Airflow/etl/manual__1", "etl/manual__1"),
        ("ci/Jenkins/job/app/12/", "job/app/12"),
        ("ci/group/trainers", "trainers"),
    ],
)
def test_a_run_answers_to_the_name_that_its_author_knows(key, typed):
    assert name_of(key).answers_to(typed)
    assert not name_of(key).answers_to(typed[:-1])


def test_a_run_is_idle_after_its_last_pod_and_then_finishes_with_no_further_event():
    stage = build_behind_a_blocker()
    wait(stage, 20 * MINUTE)
    stage.finish("blocker")
    wait(stage, 30 * MINUTE)
    for name in "lint", "tests":
        stage.finish(name)
    assert overview(stage, run="ci-7").state == "idle"
    names = "finished_runs_total", "run_time_seconds_sum", "run_delay_seconds_sum"
    before = [stage.metric(name) for name in names]

    wait(stage, 3 * MINUTE)
    answer = overview(stage, run="ci-7")
    assert (answer.state, answer.reason) == ("finished", "it finished 3m0s ago")
    assert answer.details["Run"] == [
        "It had 2 pods and took 50m0s, of which about 20m was due to queueing."
    ]
    gained = [stage.metric(name) - was for name, was in zip(names, before, strict=True)]
    assert gained == [1, 50 * MINUTE, 20 * MINUTE]
    assert stage.metric("active_runs") == 0


def test_the_queue_lists_its_oldest_pods_and_counts_the_rest(stage):
    stage.queue_behind_blocker()
    for number in range(LISTED + 5):
        stage.create(f"p{number}", 1)
    stage.settle()
    answer = overview(stage)

    assert [pod.name for pod in answer.pods] == [f"p{number}" for number in range(LISTED)]
    assert (answer.waiting, answer.text().splitlines()[-1]) == (LISTED + 5, "and 5 more")


def test_an_overview_names_nothing_of_another_namespace():
    stage = seasoned()
    submit(stage, "blocker", 6, minutes=2)
    submit(stage, "secret-pod", 10, "secret-run", minutes=1, metadata={"namespace": "theirs"})
    submit(stage, "mine", 4, "ci-7", minutes=600)
    assert "kept for theirs/secret-pod" in stage.reasons["mine"]

    assert "secret" not in overview(stage).text() + overview(stage, run="ci-7").text()
    assert overview(stage, run="secret-run").state == "unknown"
    assert overview(stage, "theirs", run="secret-run").state == "waiting"


def test_a_standby_says_that_it_cannot_tell_of_runs(stage):
    stage.extender.set_leading(False)

    assert {overview(stage).state, overview(stage, run="x").state} == {"standby"}


def test_a_like_pod_of_another_run_is_not_said_to_be_surely_ahead():
    stage = seasoned()
    submit(stage, "blocker", 10, minutes=20)
    for name, run in ("other-1", "other"), ("other-2", "other"), ("twin", "ours"), ("mine", "ours"):
        submit(stage, name, 5, run, template="build")

    assert explain(stage, "mine").details["Ahead of it"] == [
        "1 pod with its requests that came earlier: default/twin.",
        "snug weighs it against 2 pods unlike it, or of other runs, "
        "each time that room comes free.",
        "It favours critical pods, runs with little work left, and namespaces that hold little.",
    ]


@pytest.mark.parametrize(("policy", "goes_first"), [("snug", False), ("most-allocated", True)])
def test_a_running_workflows_pod_is_said_to_go_first_only_where_it_does(policy, goes_first):
    stage = Stage(Settings(policy), a=10)
    for name in "running", "waiting":
        submit(stage, name, 10, metadata={"labels": {ARGO: "nightly"}})

    assert ("goes before other pods" in explain(stage, "waiting").text()) == goes_first


def test_a_pod_that_waits_for_the_rest_of_its_run_is_told_so():
    stage = Stage(Settings("snug"), a=10)
    for name, minutes in ("lint", 1), ("tests", 30):
        submit(stage, name, 4, "ci-7", minutes)
        stage.api.now += SECOND // 10
    answer = explain(stage, "tests")

    assert (answer.state, f"snugfit: {answer.reason}") == ("gathering", stage.reasons["tests"])
    assert stage.metric("holds_total", reason="gathering") == 1
    stage.advance(1)
    assert "tests" in stage.running


def test_the_page_shows_a_runs_progress_and_leads_to_its_answer():
    stage = build_behind_a_blocker()
    [link] = re.findall(r'href="(\?run=.*?)"', stage.client.get("/").text)

    assert "default/ci-7 0/2 0s in 51m tests waits" in text_of(stage, "runs")
    assert "blocker" not in text_of(stage, "runs")
    for address in link, "?pod=default/ci-7", "?pod=run/ci-7":
        assert "run default/ci-7: <span>2 pods waiting" in stage.client.get(f"/{address}").text


def test_the_page_lists_a_few_runs_and_those_that_wait_come_first(stage):
    submit(stage, "blocker", 10, "oldest")
    for number in range(page.RUNS + 3):
        submit(stage, f"p{number}", 1, f"run-{number}")
        stage.advance(1)
    text = text_of(stage, "runs")

    assert re.findall(r"default/(\S+)", text) == [f"run-{number}" for number in range(page.RUNS)]
    assert f"{page.RUNS + 4} under way" in text


def test_a_runs_name_stays_text_and_is_no_metrics_label(stage):
    name = '"><script>alert(1)</script>'
    stage.queue_behind_blocker()
    submit(stage, "p", 1, name)
    html = stage.client.get("/", query_string={"run": f"default/{name}"}).text

    assert "1 pod waiting" in html
    assert "<script>" not in html
    assert "script" not in stage.client.get("/metrics").text
