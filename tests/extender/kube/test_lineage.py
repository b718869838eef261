"""These pods have the labels and owners that each framework's own code gives them."""

import json

import msgspec
import pytest

from extender.kube.objects.lineage import LONGEST_CHAIN, lineage_of, read_batch_job
from extender.kube.objects.pods import read_pod
from extender.kube.plain import LONGEST_NAME
from extender.kube.schema import ControllerObject
from tests.builders import decoded, make_pod


def made(kind, name, owners="", labels=None, **meta):
    """Build an object. Each owner is KIND/NAME, as is each UID, and the first is the controller."""
    references = [
        dict(zip(("kind", "name"), each.split("/"), strict=True), uid=each, controller=not at)
        for at, each in enumerate(owners.split())
    ]
    meta |= {"name": name, "uid": f"{kind}/{name}", "ownerReferences": references, "labels": labels}
    return {"kind": kind, "metadata": meta}


def pod(*arguments, **meta):
    meta = made("Pod", *arguments, **meta)["metadata"]
    return make_pod(meta["name"], metadata=meta)


def job(*arguments):
    return made("Job", *arguments)


def lineages(objects):
    pods = [read_pod(decoded(o)) for o in objects if o["kind"] == "Pod"]
    jobs = [
        read_batch_job(msgspec.convert(o, ControllerObject)) for o in objects if o["kind"] == "Job"
    ]
    by_title, by_uid = {each.title: each for each in pods}, {each.key: each for each in jobs}
    return {each.name: lineage_of(each, by_title, by_uid) for each in pods}


def groups(objects):
    members = {}
    for name, found in lineages(objects).items():
        members.setdefault(found.group, []).append(name)
    return " | ".join(map(" ".join, members.values()))


def spark(app, role):
    return {"spark-app-selector": app, "spark-app-name": "etl", "spark-role": role}


def ray(cluster, role):
    return {"ray.io/cluster": cluster, "ray.io/node-type": role, "ray.io/group": "small"}


def kubeflow(name, role):
    return {"training.kubeflow.org/job-name": name, "training.kubeflow.org/job-role": role}


def jobset(name):
    return {"jobset.sigs.k8s.io/jobset-name": name}


def tekton(run):
    return {"tekton.dev/pipeline": "ci", "tekton.dev/pipelineRun": run}


def argo(workflow):
    return {"workflows.argoproj.io/workflow": workflow, "workflows.argoproj.io/completed": "false"}


def airflow(dag, run, maker="kubernetes_executor"):
    return {"dag_id": dag, "run_id": run, "task_id": "load", maker: "True"}


def jenkins(name, url):
    return pod(name, "", {"jenkins/label": "linux"}, annotations={"runUrl": url} if url else None)


def nextflow(run):
    return {"nextflow.io/runName": run, "nextflow.io/processName": "ALIGN"}


def gitlab(name, project="42", ref="main", sha="9fceb02", **more):
    marks = {"job.runner.gitlab.com/ref": ref, "job.runner.gitlab.com/sha": sha}
    return pod(name, annotations=marks | {"project.runner.gitlab.com/id": project} | more)


# A case has the objects, the groups, and the parent of each pod that has one.
CASES = {
    "Spark, whose driver owns its executors": (
        [
            pod("driver", "SparkApplication/etl", spark("spark-1", "driver")),
            pod("exec", "Pod/driver", spark("spark-1", "executor")),
            pod("other", "", spark("spark-2", "driver")),
        ],
        "driver exec | other",
        {"exec": "driver"},
    ),
    "Spark in client mode, whose driver has no label": (
        [
            pod("notebook", "StatefulSet/notebook"),
            pod("a", "Pod/notebook", spark("spark-1", "executor")),
            pod("b", "", spark("spark-1", "executor")),
        ],
        "notebook | a b",
        {"a": "notebook"},
    ),
    "Spark with Airflow's labels too": (
        [
            pod("driver", "", spark("spark-1", "driver") | airflow("etl", "monday")),
            pod("exec", "Pod/driver", spark("spark-1", "executor")),
        ],
        "driver exec",
        {"exec": "driver"},
    ),
    "Ray": (
        [
            pod("head", "RayCluster/one", ray("one", "head")),
            pod("worker", "RayCluster/one", ray("one", "worker")),
            pod("other", "RayCluster/two", ray("two", "worker")),
        ],
        "head worker | other",
        {},
    ),
    "an MPIJob, whose launcher is a Job": (
        [
            job("pi-launcher", "MPIJob/pi"),
            pod("launcher", "Job/pi-launcher", kubeflow("pi", "launcher")),
            pod("worker", "MPIJob/pi", kubeflow("pi", "worker")),
            pod("other", "MPIJob/e", kubeflow("e", "worker")),
        ],
        "launcher worker | other",
        {},
    ),
    "a JobSet or a TrainJob, even with no Job in sight": (
        [
            pod("launcher", "Job/llm-launcher-0", jobset("llm")),
            pod("node", "Job/llm-node-0", jobset("llm")),
            pod("other", "Job/vision-node-0", jobset("vision")),
        ],
        "launcher node | other",
        {},
    ),
    "ARC, whose runners name themselves in a label": (
        [
            pod("one", "EphemeralRunner/one"),
            pod("one-workflow", "", {"runner-pod": "one"}),
            job("one-step", "", {"runner-pod": "one"}),
            pod("one-step-x", "Job/one-step"),
            pod("two", "EphemeralRunner/two"),
        ],
        "one one-workflow one-step-x | two",
        {"one-workflow": "one", "one-step-x": "one"},
    ),
    "ARC's label as a flag on the runners": (
        [
            pod("one", "EphemeralRunner/one", {"runner-pod": "true"}),
            pod("two", "EphemeralRunner/two", {"runner-pod": "true"}),
        ],
        "one | two",
        {},
    ),
    "Tekton": (
        [
            pod("assistant", "StatefulSet/assistant", tekton("ci-1")),
            pod("build", "TaskRun/ci-1-build", tekton("ci-1")),
            pod("test", "TaskRun/ci-1-test", tekton("ci-1")),
            pod("other", "TaskRun/ci-2-test", tekton("ci-2")),
        ],
        "assistant build test | other",
        {},
    ),
    "Argo Workflows, with a step that makes a Job": (
        [
            pod("step", "Workflow/one", argo("one")),
            job("made", "Pod/step"),
            pod("made-x", "Job/made"),
            pod("other", "Workflow/two", argo("two")),
        ],
        "step made-x | other",
        {"made-x": "step"},
    ),
    "a Job that a Workflow owns, without its label": (
        [pod("step", "Workflow/one", argo("one")), job("j", "Workflow/one"), pod("a", "Job/j")],
        "step a",
        {},
    ),
    "the marks of gangs": (
        [
            *(pod(name, "", {"kueue.x-k8s.io/pod-group-name": "g"}) for name in "ab"),
            *(pod(name, "", {"scheduling.x-k8s.io/pod-group": "g"}) for name in "cd"),
            *(pod(name, annotations={"scheduling.k8s.io/group-name": "g"}) for name in "ef"),
            *(pod(name) | {"spec": {"schedulingGroup": {"podGroupName": "g"}}} for name in "gh"),
        ],
        "a b | c d | e f | g h",
        {},
    ),
    "Airflow, whose DAGs share their run IDs": (
        [
            pod("worker", "", airflow("etl", "monday")),
            pod("task", "", airflow("etl", "monday", "kubernetes_pod_operator")),
            pod("later", "", airflow("etl", "tuesday")),
            pod("other", "", airflow("mail", "monday")),
        ],
        "worker task | later | other",
        {},
    ),
    "a run ID without a DAG, which is not Airflow's": (
        [pod(name, "", {"run_id": "7"}) for name in "ab"],
        "a | b",
        {},
    ),
    "Jenkins, whose static agents name no build": (
        [
            *(jenkins("agent", "job/app/7/"), jenkins("stage", "job/app/7/")),
            *(jenkins("next", "job/app/8/"), jenkins("static", ""), jenkins("static-too", "")),
        ],
        "agent stage | next | static | static-too",
        {},
    ),
    "Nextflow, whose tasks may be Jobs": (
        [
            *(pod("a", "", nextflow("happy_curie")), pod("b", "Job/b", nextflow("happy_curie"))),
            *(pod("other", "", nextflow("sad_euler")), pod("head")),
        ],
        "a b | other | head",
        {},
    ),
    "our own mark, before a framework's": (
        [
            pod("a", "", ray("one", "head"), annotations={"snugfit/pod-group": " mine\n"}),
            pod("b", "Job/b", {"snugfit/pod-group": "mine"}),
            pod("c", "", ray("one", "worker"), annotations={"snugfit/pod-group": ""}),
        ],
        "a b | c",
        {},
    ),
    "one mark in two namespaces": (
        [pod("a", "", argo("one")), pod("b", "", argo("one"), namespace="other")],
        "a | b",
        {},
    ),
    "the Jobs of a CronJob": (
        [
            *(job("early", "CronJob/tick"), job("late", "CronJob/tick")),
            *(pod("a", "Job/early"), pod("b", "Job/early"), pod("c", "Job/late")),
        ],
        "a b | c",
        {},
    ),
    "the Jobs of any other owner": (
        [job("x", "Study/s"), job("y", "Study/s"), pod("a", "Job/x"), pod("b", "Job/y")],
        "a b",
        {},
    ),
    "replicas, one of which makes a pod": (
        [pod("a", "ReplicaSet/web"), pod("b", "ReplicaSet/web"), pod("c", "Pod/b")],
        "a | b c",
        {"c": "b"},
    ),
    "a chain": (
        [pod("a"), job("j", "Pod/a"), pod("b", "Job/j"), pod("c", "Pod/b")],
        "a b c",
        {"b": "a", "c": "b"},
    ),
    "a pod among several owners": (
        [pod("a"), pod("b", "Job/j Pod/a"), pod("c", "Job/j")],
        "a b | c",
        {"b": "a"},
    ),
    "an owner that is gone": ([pod("a", "Pod/gone"), pod("b", "Pod/gone")], "a b", {}),
    "a pod that owns itself": ([pod("a", "Pod/a"), pod("b", "Pod/a")], "a b", {"b": "a"}),
    "a circle of pods, with a tail": (
        [pod("b", "Pod/c"), pod("c", "Pod/b"), pod("a", "Pod/c")],
        "b c a",
        {"b": "c", "c": "b", "a": "c"},
    ),
    "a circle through a Job": (
        [job("j", "Pod/a"), pod("a", "Job/j"), pod("b", "Job/j")],
        "a b",
        {"b": "a"},
    ),
    "a circle of Jobs": (
        [job("x", "Job/y"), job("y", "Job/x"), pod("a", "Job/x"), pod("b", "Job/y")],
        "a b",
        {},
    ),
}


@pytest.mark.parametrize(("objects", "together", "parents"), CASES.values(), ids=CASES)
def test_marks_and_owners_give_each_pod_its_group_and_its_parent(objects, together, parents):
    assert groups(objects) == together
    found = {name: each.parent for name, each in lineages(objects).items() if each.parent}
    assert found == {name: f"Pod/{parent}" for name, parent in parents.items()}


def test_a_chain_of_owners_is_followed_only_up_to_the_limit():
    found = lineages(
        [pod("0"), *(pod(str(n), f"Pod/{n - 1}") for n in range(1, LONGEST_CHAIN + 2))]
    )
    assert found[str(LONGEST_CHAIN)].group == "default/0"
    assert found[str(LONGEST_CHAIN + 1)] == (
        "default/1",
        f"Pod/{LONGEST_CHAIN}",
        "default/1",
        False,
    )


def runs(objects):
    members = {}
    for name, found in lineages(objects).items():
        if found.run is not None:
            members.setdefault(found.run, []).append(name)
    return " | ".join(map(" ".join, members.values()))


MINE, GANG = {"snugfit/run": "mine"}, {"snugfit/pod-group": "gang", "snugfit/min-count": "2"}

# In these cases, the runs are not the groups. In all the others above, they are.
OTHER_RUNS = {
    "Spark in client mode, whose driver has no label": "a b",
    "Tekton": "build test | other",
    "replicas, one of which makes a pod": "c",
}


@pytest.mark.parametrize("case", CASES)
def test_a_pod_group_is_a_run_but_a_replica_is_in_none(case):
    objects, together, _ = CASES[case]
    assert runs(objects) == OTHER_RUNS.get(case, together)


# A case has the objects, their runs, and their groups.
RUNS = {
    "our own mark, as a label or an annotation": (
        [
            pod("a", "", MINE),
            pod("b", "Job/b", {"snugfit/run": "other"}, annotations={"snugfit/run": " mine\n"}),
            pod("c", "", MINE, annotations={"snugfit/run": ""}),
            pod("elsewhere", "", MINE, namespace="other"),
            pod("web", "ReplicaSet/web", MINE),
        ],
        "a b c | elsewhere",
        "a | b | c | elsewhere | web",
    ),
    "a quick step that leaves its workflow's run": (
        [pod("build", "Workflow/w", argo("w")), pod("lint", "Workflow/w", argo("w") | MINE)],
        "build | lint",
        "build lint",
    ),
    "a gang within a workflow": (
        [
            pod("step", "Workflow/w", argo("w")),
            pod("a", "Workflow/w", argo("w") | GANG),
            *(job("j", "Workflow/w"), pod("b", "Job/j", GANG)),
        ],
        "step a b",
        "step | a b",
    ),
    "Spark, started by a task of Airflow": (
        [
            pod("task", "", airflow("etl", "monday")),
            pod("driver", "", spark("spark-1", "driver") | airflow("etl", "monday")),
            pod("exec", "Pod/driver", spark("spark-1", "executor")),
        ],
        "task driver exec",
        "task | driver exec",
    ),
    "what a pod of a run makes": (
        [
            *(pod("a", "", MINE), pod("b", "", MINE), job("j", "Pod/a")),
            pod("made", "Job/j", nextflow("happy_curie")),
            pod("apart", "Pod/a", {"snugfit/run": "other"}),
        ],
        "a b made | apart",
        "a apart | b | made",
    ),
    "what a service makes": (
        [
            *(pod("web", "ReplicaSet/web", MINE), job("j", "Pod/web")),
            *(pod("a", "Job/j"), pod("b", "Job/j"), pod("c", "Pod/web"), pod("d", "Pod/c")),
        ],
        "a b | c d",
        "web a b c d",
    ),
    "Prow, whose periodic jobs have no trigger": (
        [
            *(pod(name, "", {"event-GUID": "1b4e28ba"}) for name in "ab"),
            *(pod("other", "", {"event-GUID": "6fa459ea"}), pod("periodic")),
        ],
        "a b | other | periodic",
        "a | b | other | periodic",
    ),
    "GitLab, by project, branch and commit": (
        [
            *(gitlab("a"), gitlab("b"), gitlab("c", project="43"), gitlab("d", ref="v1")),
            *(gitlab("e", sha="d0e5a1c"), gitlab("f", **MINE)),
        ],
        "a b | c | d | e | f",
        "a | b | c | d | e | f",
    ),
}


@pytest.mark.parametrize(("objects", "as_runs", "as_groups"), RUNS.values(), ids=RUNS)
def test_a_run_may_differ_from_the_pod_group(objects, as_runs, as_groups):
    assert (runs(objects), groups(objects)) == (as_runs, as_groups)


@pytest.mark.parametrize("text", ["a" * 200_000, "a;b", "a\x1b[2J", "a\nb"], ids=range(4))
@pytest.mark.parametrize("key", ["snugfit/run", "snugfit/pod-group", "runUrl", "event-GUID"])
def test_an_odd_name_of_a_run_becomes_short_and_plain_and_stays_its_own(key, text):
    pods = [pod(str(at), annotations={key: text + end}) for at, end in enumerate("xxy")]
    assert runs(pods) == "0 1 | 2"
    run = lineages(pods)["0"].run
    assert len(run) <= len("default/Jenkins/") + LONGEST_NAME
    assert run.isprintable()
    assert ";" not in run


def step(template, containers="initContainers"):
    """Build an Argo step. Its template is given to an init container, or else to another."""
    value = template if isinstance(template, str) else json.dumps(template)
    env = [{"name": "ARGO_POD_NAME", "valueFrom": {}}, {"name": "ARGO_TEMPLATE", "value": value}]
    return pod("a", "Workflow/w", argo("w")) | {"spec": {containers: [{"env": env}]}}


WATCHES = {"resource": {"action": "create", "successCondition": "status.succeeded > 0"}}
INDEPENDENT = {
    "Argo": [step({"name": "build", "container": {"args": ['"daemon":true']}})],
    "Argo, with the template in a ConfigMap": [step("offloaded")],
    "a step that makes an object, and ends": [step({"resource": {"action": "apply"}})],
    "Tekton": [pod("a", "TaskRun/t", tekton("ci-1"))],
    "Nextflow": [pod("a", "Job/j", nextflow("happy_curie"))],
    "a step with a run of its own": [pod("a", "Workflow/w", argo("w") | MINE)],
}
DEPENDENT = {
    "a daemon step": [step({"daemon": True})],
    "a step that watches what it made": [step(WATCHES)],
    "the same, with no init container": [step(WATCHES, "containers")],
    "what a step made": [job("j", "Workflow/w"), pod("a", "Job/j")],
    "a pod's child": [pod("maker", "", argo("w")), pod("a", "Pod/maker", argo("w"))],
    "our own group": [pod("a", "", argo("w") | {"snugfit/pod-group": "g"})],
    "a minimum": [pod("a", "", argo("w") | {"snugfit/min-count": "2"})],
    "another scheduler's gang": [pod("a", "", tekton("t") | {"scheduling.k8s.io/group-name": "g"})],
    "Spark in a step": [pod("a", "", argo("w") | spark("spark-1", "driver"))],
    "Jenkins": [jenkins("a", "job/app/7/")],
    "Airflow": [pod("a", "", airflow("etl", "monday"))],
}


@pytest.mark.parametrize("objects", INDEPENDENT.values(), ids=INDEPENDENT)
def test_the_plain_steps_of_a_workflow_are_independent(objects):
    assert lineages(objects)["a"].is_independent


@pytest.mark.parametrize("objects", DEPENDENT.values(), ids=DEPENDENT)
def test_a_pod_that_may_wait_or_be_awaited_is_not_independent(objects):
    assert not lineages(objects)["a"].is_independent
