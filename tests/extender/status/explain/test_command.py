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


class MockApi:
    def __init__(self, stage):
        self.replicas, self.may_list_all = {"leader": stage}, True
        self.app = app = Flask("api")

        @app.get("/api/v1/namespaces/<namespace>/pods/<name>")
        def pod(namespace, name):
            return (namespace == "default" and stage.api.objects.get(name)) or abort(404)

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
            return (self.replicas[name] or abort(503)).client.get(path).data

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
    url = f"{api.url}/api/v1/namespaces/snugfit/pods/leader:8889/proxy/"

    code, text = api.explain("p3", "--url", url)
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
