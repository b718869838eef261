"""`snugfit explain` runs against a mock API server, whose pod proxy leads to fake clusters."""

import json
from threading import Thread

import pytest
from flask import Flask, abort, request
from werkzeug.serving import make_server

from extender.scheduling.settings import Settings
from tests.builders import run_snugfit
from tests.e2e.control_plane import kubeconfig
from tests.extender.stage import Stage
from tests.extender.status.explain.test_runs import ARGO, of_job, submit


class MockApi:
    def __init__(self, stage):
        self.replicas, self.may_list_all = {"leader": stage}, True
        self.jobs, self.may_list_own, self.is_old = {}, True, False
        self.app = app = Flask("api")

        @app.get("/api/v1/namespaces/<namespace>/pods/<name>")
        def pod(namespace, name):
            found = stage.api.objects.get(name) or abort(404)
            return found if found["metadata"]["namespace"] == namespace else abort(404)

        @app.get("/api/v1/namespaces/<namespace>/pods")
        def pods(namespace):
            return {"items": []} if self.may_list_own else abort(403)

        @app.get("/apis/batch/v1/namespaces/default/jobs/<name>")
        def job(name):
            return {"metadata": {"name": name}} | (self.jobs.get(name) or abort(404))

        @app.get("/api/v1/pods")
        @app.get("/api/v1/namespaces/snugfit/pods")
        def extenders():
            assert request.args["labelSelector"] == "app.kubernetes.io/name=snugfit"
            if request.path == "/api/v1/pods" and not self.may_list_all:
                abort(403)
            spec = {"containers": [{}, {"ports": [{"name": "status", "containerPort": 8889}]}]}
            names = ({"name": name, "namespace": "snugfit"} for name in self.replicas)
            return {"items": [{"metadata": each, "spec": spec} for each in names]}

        @app.get("/api/v1/namespaces/snugfit/pods/<name>:8889/proxy/<path:path>")
        def proxy(name, path):
            if self.is_old and path.count("/") != 2:
                abort(404)
            replica = self.replicas[name] or abort(503)
            return replica.client.get(path, query_string=request.query_string.decode()).data

        @app.get("/wrong/<path:path>")
        def wrong(path):
            return "<html>"


@pytest.fixture
def api(stage, tmp_path):
    stage.queue_behind_blocker(3)
    api = MockApi(stage)
    server = make_server("127.0.0.1", 0, api.app)
    Thread(target=server.serve_forever, args=[0.005]).start()
    api.url, api.config = f"http://127.0.0.1:{server.port}", tmp_path / "kubeconfig"
    api.config.write_text(kubeconfig({"server": api.url}, "none"))

    def explain(*arguments):
        code, out, err = run_snugfit("explain", "--kubeconfig", api.config, *arguments, status=None)
        return code, " ".join((out or err).split())

    api.explain = explain
    api.direct = "--url", f"{api.url}/api/v1/namespaces/snugfit/pods/leader:8889/proxy/"
    yield api
    server.shutdown()
    server.server_close()


def standby():
    stage = Stage()
    stage.extender.set_leading(False)
    return stage


@pytest.mark.parametrize("pod", [["p3"], ["default/p3"], ["pod/p3"], ["-n", "default", "p3"]])
def test_the_leader_of_the_pods_own_scheduler_answers(api, pod):
    others = {"dead": None, "standby": standby(), "other": Stage(Settings(scheduler_name="x"))}
    api.replicas = others | api.replicas

    code, text = api.explain(*pod)
    assert code == 0
    assert text.startswith("default/p3: no node has room for it yet")


def test_explain_prints_its_answer_as_json(api):
    code, text = api.explain("p3", "-n=default", "-o", "json")
    answer = json.loads(text)
    assert (code, answer["format"], answer["pod"]) == (0, 1, "default/p3")
    assert answer["reason"].startswith("no node has room")


def test_kube_schedulers_own_words_come_last(api, stage):
    condition = {"type": "PodScheduled", "status": "False", "message": "1 Insufficient memory."}
    stage.api.update("p3", "status", conditions=[condition])

    assert api.explain("p3")[1].endswith("Pod condition 1 Insufficient memory.")


def test_the_default_namespace_is_that_of_the_kubeconfigs_context(api):
    config = json.loads(api.config.read_text())
    config["contexts"][0]["context"]["namespace"] = "team"
    api.config.write_text(json.dumps(config))

    assert "there is no pod p3 in the namespace team" in api.explain("p3")[1]


def test_rights_in_snugfits_own_namespace_are_enough(api):
    api.may_list_all = False

    assert api.explain("p3")[0] == 0


def test_explain_asks_an_extender_directly_at_its_url(api):
    code, text = api.explain("p3", *api.direct)
    assert code == 0
    assert api.explain("p3")[1] == f"{text} Pod condition no node is available"


@pytest.mark.parametrize(
    ("spec", "says"),
    [
        ({"nodeName": "a"}, "it is bound to a node"),
        ({"schedulingGates": [{"name": "kueue.x-k8s.io/admission"}]}, "removal of kueue.x-k8s.io"),
        ({"schedulerName": "default-scheduler"}, "it belongs to another scheduler"),
    ],
)
def test_explain_needs_no_extender_for_what_the_pod_itself_shows(api, stage, spec, says):
    api.replicas.clear()
    stage.submit("p", 1, **spec)

    code, text = api.explain("p")
    assert code == 0
    assert says in text


def test_explain_says_when_a_pod_has_ended_or_no_extender_serves_its_scheduler(api, stage):
    stage.submit("p", 1, schedulerName="volcano")
    stage.finish("blocker")

    assert "it has ended" in api.explain("blocker")[1]
    assert "schedulerName is volcano" in api.explain("p")[1]


@pytest.mark.parametrize(
    ("replicas", "code", "says"),
    [
        (lambda: {}, 2, "no running pod has the label app.kubernetes.io/name=snugfit"),
        (lambda: {"dead": None, "standby": standby()}, 2, "cannot ask the extender snugfit/dead"),
        (lambda: {"standby": standby()}, 0, "No replica that answers holds the Lease"),
    ],
)
def test_explain_says_why_no_leading_extender_answers(api, replicas, code, says):
    api.replicas = replicas()

    ended, text = api.explain("p3")
    assert ended == code
    assert says in text


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["a/b/c"], "is not a pod's name"),
        (["../p3"], "is not a pod's name"),
        (["job/"], "is not a job's name"),
        (["job/../p3"], "is not a job's name"),
        (["run/a\x1b[2J"], "is not a run's name"),
        (["deployment", "p3"], "is not pod, job, run or workflow"),
        (["pod/absent"], "there is no pod absent in the namespace default"),
        (
            ["absent"],
            "no pod absent in the namespace default, and snugfit knows no such Job or run",
        ),
        (["run/absent"], "run default/absent: snugfit knows no such run"),
        (["job", "absent"], "job default/absent: snugfit knows no such Job"),
        (["--url", "{url}"], "no extender answers"),
        (["p3", "-n", "a/b"], "is not the name of a namespace"),
        (["a/p3", "-n", "b"], "leave out -n"),
        (["p3", "--url", "nonsense"], "is not like http://"),
        (["p3", "--url", "{url}"], "404"),
        (["p3", "--url", "{url}/wrong"], "is not an explanation"),
    ],
)
def test_explain_refuses_bad_input_with_its_cause(api, arguments, says):
    code, text = api.explain(*(each.format(url=api.url) for each in arguments))

    assert code == 2
    assert says in text


@pytest.mark.parametrize("directly", [False, True])
@pytest.mark.parametrize(
    ("words", "first_line"),
    [
        ([], "default: 4 pods waiting, of 4 runs"),
        (["-n", "other"], "other: no pod waits"),
        (["pod", "p3"], "default/p3: no node"),
        (["po/p3"], "default/p3: no node"),
        (["job/docs"], "job default/docs: 1 pod waiting"),
        (["Jobs", "docs"], "job default/docs: 1 pod waiting"),
        (["jobs.batch/docs"], "job default/docs: 1 pod waiting"),
        (["docs"], "job default/docs: 1 pod waiting"),
        (["default/docs"], "job default/docs: 1 pod waiting"),
        (["run/PR #7/a&b?"], "run default/PR #7/a&b?: 1 pod waiting"),
        (["wf/nightly"], "workflow default/nightly: 1 pod waiting"),
        (["run", "nightly"], "workflow default/nightly: 1 pod waiting"),
        (["nightly"], "workflow default/nightly: 1 pod waiting"),
    ],
)
def test_explain_takes_what_a_kubectl_user_would_type(api, stage, words, first_line, directly):
    submit(stage, "docs-x7k2p", 1, metadata=of_job("docs"))
    submit(stage, "step", 1, metadata={"labels": {ARGO: "nightly"}})
    submit(stage, "check", 1, "PR #7/a&b?")

    code, text = api.explain(*words, *(api.direct if directly else ()))
    assert code == 0
    assert text.startswith(first_line)


@pytest.mark.parametrize("directly", [False, True])
def test_a_pod_in_a_namespace_called_jobs_is_found_as_before(api, stage, directly):
    submit(stage, "train", 1, metadata={"namespace": "jobs"})

    text = api.explain("jobs/train", *(api.direct if directly else ()))[1]
    assert text.startswith("jobs/train: no node")


def test_an_ambiguous_name_is_refused_with_the_names_to_use(api, stage):
    submit(stage, "a", 1, "docs")
    submit(stage, "b", 1, metadata=of_job("docs"))

    code, text = api.explain("docs")
    assert code == 2
    assert text.endswith("2 runs have this name. Ask about one of job/docs and run/docs")


def test_a_running_pod_is_told_of_its_run(api, stage):
    stage.finish("blocker")
    submit(stage, "tests", 1, "ci-7", minutes=30)

    assert "This pod is critical" in api.explain("tests")[1]


@pytest.mark.parametrize(
    ("job", "has_extender", "says"),
    [
        ({"status": {"conditions": [{"type": "Complete", "status": "True"}]}}, False, "completed"),
        ({"status": {"conditions": [{"type": "Failed", "status": "True"}]}}, True, "has failed"),
        ({"spec": {"suspend": True}}, False, "it is suspended"),
        ({"spec": {}}, True, "schedulerName is default-scheduler"),
    ],
)
def test_a_job_with_no_pod_of_ours_is_explained_by_its_status(api, job, has_extender, says):
    api.jobs["docs"] = job
    api.replicas = api.replicas if has_extender else {}

    for name in "docs", "job/docs":
        code, text = api.explain(name)
        assert code == 0
        assert says in text


@pytest.mark.parametrize("words", [[], ["run/ci-7"], ["ci-7"]])
def test_a_user_who_may_not_list_a_namespaces_pods_is_told_nothing_of_them(api, stage, words):
    submit(stage, "secret", 1, "ci-7")
    api.may_list_own = False

    code, text = api.explain(*words)
    assert code == 2
    assert "cannot list the pods of the namespace default" in text
    assert "secret" not in text


@pytest.mark.parametrize("directly", [False, True])
def test_an_older_extender_answers_about_pods_and_is_named_as_old_for_the_rest(api, directly):
    api.is_old, how = True, api.direct if directly else ()

    assert api.explain("p3", *how)[0] == 0
    for words in [], ["run/ci-7"]:
        code, text = api.explain(*words, *how)
        assert code == 2
        assert "too old to know Jobs, runs and queues" in text


def test_the_queue_is_that_of_a_leader_and_names_the_queues_of_other_schedulers(api):
    other = Stage(Settings(scheduler_name="x"))
    other.submit("theirs", 1, schedulerName="x")
    submit(api.replicas["leader"], "p4", 4)
    api.replicas = {"dead": None, "standby": standby(), "other": other} | api.replicas

    answer = json.loads(api.explain("-o", "json")[1])
    assert [pod["name"] for pod in answer["pods"]] == ["p3", "p4"]
    assert "The scheduler x has 1 more pod waiting" in answer["details"]["Elsewhere"][0]
