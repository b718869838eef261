"""These pods are named and marked as each framework's own code does it."""

import pytest

from extender.kube.marks.work_names import without_suffix
from extender.kube.objects.pods import read_pod
from extender.kube.plain import LONGEST_NAME
from tests.builders import decoded, make_pod


def pod(name, owner="", labels=None, annotations=None, generated=None):
    """Build a pod. `owner` is KIND/NAME, and `generated` is the `generateName`."""
    kind, _, owners_name = owner.partition("/")
    owners = [{"kind": kind, "name": owners_name, "uid": owner, "controller": True}]
    meta = {"uid": name, "labels": labels, "annotations": annotations}
    meta |= {"ownerReferences": owners if owner else None, "generateName": generated}
    return read_pod(decoded(make_pod(name, metadata=meta)))


def of_job(job, index=None, labels=None):
    prefix = f"{job}-" if index is None else f"{job}-{index}-"
    labels = {"batch.kubernetes.io/job-name": job, "job-name": job} | (labels or {})
    return pod(f"{prefix}x7k2p", f"Job/{job}", labels, generated=prefix)


def bare(prefix):
    return pod(f"{prefix}x7k2p", generated=prefix)


def argo(workflow, path):
    labels = {"workflows.argoproj.io/workflow": workflow}
    annotations = {"workflows.argoproj.io/node-name": workflow + path}
    return pod(f"{workflow}-shell-1830291746", f"Workflow/{workflow}", labels, annotations)


def tekton(task_run, **labels):
    labels = {f"tekton.dev/{key}": name for key, name in (labels | {"taskRun": task_run}).items()}
    return pod(f"{task_run}-pod", f"TaskRun/{task_run}", labels)


def pipeline_task(pipeline, run, step):
    return tekton(
        f"{run}-{step}", pipeline=pipeline, pipelineRun=run, pipelineTask=step, task="make"
    )


def spark(app, role, labels=None):
    marks = {"spark-app-name": app, "spark-role": role, "spark-app-selector": f"spark-of-{app}"}
    owner = f"SparkApplication/{app}" if role == "driver" else f"Pod/{app}-driver"
    return pod(f"{app}-{role}", owner, marks | (labels or {}))


def airflow(dag, task, run, maker="kubernetes_executor", **more):
    labels = {"dag_id": dag, "task_id": task, "run_id": run, "try_number": "1", maker: "True"}
    return pod(f"{task}-o3ka81ue", "", labels | more)


def gitlab(project, name, job):
    labels = {"project.runner.gitlab.com/id": project}
    annotations = {"job.runner.gitlab.com/name": name, "job.runner.gitlab.com/id": job}
    return pod(f"runner-t1a-project-{project}-concurrent-0-{job}", "", labels, labels | annotations)


def arc_runner(scale_set, suffix):
    name = f"{scale_set}-b8d4f-runner-{suffix}"
    return pod(name, f"EphemeralRunner/{name}", {"actions.github.com/scale-set-name": scale_set})


def arc_job(runner):
    return pod(f"{runner}-workflow", "", {"runner-pod": runner})


def jenkins(url):
    annotations = {"runUrl": url, "buildUrl": f"https://ci.example.com/{url}"}
    return pod("app-7-q0r1s-5mz3k-x7k2p", "", {"jenkins": "slave"}, annotations)


def prow(job, uuid):
    labels = {"prow.k8s.io/job": job[:63], "prow.k8s.io/id": uuid, "created-by-prow": "true"}
    return pod(uuid, "", labels, {"prow.k8s.io/job": job})


def kubeflow(job, owner, **labels):
    labels = {key.replace("_", "-"): value for key, value in (labels | {"job_name": job}).items()}
    return pod(f"{job}-0", owner, {f"training.kubeflow.org/{k}": v for k, v in labels.items()})


def jobset(name, role, index=0):
    labels = {"jobset-name": name, "replicatedjob-name": role, "job-index": str(index)}
    labels = {f"jobset.sigs.k8s.io/{key}": value for key, value in labels.items()}
    return of_job(f"{name}-{role}-{index}", 0, labels)


def ray(cluster, kind, group):
    labels = {"ray.io/cluster": cluster, "ray.io/node-type": kind, "ray.io/group": group}
    return pod(f"{cluster}-{kind}-x7k2p", f"RayCluster/{cluster}", labels)


def nextflow(process, sample, run, owner=""):
    labels = {"processName": process, "taskName": f"{process}_{sample}", "runName": run}
    return pod("nf-3f9a0c-1b2c3", owner, {f"nextflow.io/{k}": v for k, v in labels.items()})


LONG = "pull-the-longest-of-all-the-end-to-end-suites-on-every-platform"

# Each template comes with pods of different runs that must have it.
TEMPLATES = {
    "Job/report": [of_job("report-29012345"), of_job("report-29012405"), of_job("report-q9z4w")],
    "Job/daily-sync": [of_job("daily-syncx7k2p"), of_job("daily-syncq9z4w"), of_job("daily-sync")],
    "Job/report-1": [of_job("report-1-29012345"), of_job("report-1-29012405")],
    "Job/backup-pgsql": [of_job("backup-pgsql-29012345"), of_job("backup-pgsql-q9z4w")],
    "Job/render": [of_job("render", 0), of_job("render", 17), of_job("render-2", 3)],
    "ReplicaSet/web": [pod("a", "ReplicaSet/web-5d8f7c9b6d"), pod("b", "ReplicaSet/web-79c4bf68d")],
    "probe-*": [bare("probe-"), bare("probe"), bare("probe-20240131-")],
    "probe-2-*": [bare("probe-2-")],
    "Pod/probe": [pod("child", "Pod/probe-x7k2p"), pod("child", "Pod/probe-q9z4w")],
    "": [pod("by-hand-1"), pod("by-hand-2", labels={"task_id": "7", "runner-pod": "true"})],
    "Argo Workflows/ci/build": [
        argo("ci-x7k2p", "[0].build"),
        argo("cix7k2p", "[0].build"),  # Its `generateName` has no final dash.
        argo("ciq9z4w", "[0].build"),
        argo("ci-q9z4w", "[1].build(2)"),  # This is its third try.
        # This is in a CronWorkflow's loop.
        argo("ci-1706693400", ".build(3:os:linux,tags:[a.b])(0)"),
    ],
    "Argo Workflows/ci/test.unit": [argo("ci-x7k2p", "[1].test(0:a)[0].unit")],
    "Argo Workflows/ci/onExit": [argo("ci-x7k2p", ".onExit")],
    "Argo Workflows/docs/build": [argo("docs-x7k2p", "[0].build")],
    "Argo Workflows/hello": [argo("hello-x7k2p", ""), argo("hello-q9z4w", "(1)")],
    "Tekton/java-17/test": [pipeline_task("java-17", run, "test") for run in ("a-x7k2p", "other")],
    "Tekton/java-21/test": [pipeline_task("java-21", "a-q9z4w", "test")],
    "Tekton/java-21/lint": [pipeline_task("java-21", "a-q9z4w", "lint")],
    "Tekton/inline/test": [
        pipeline_task("inline-x7k2p", "inline-x7k2p", "test"),
        pipeline_task("inline-", "inline-q9z4w", "test"),
    ],
    "Tekton/scan": [tekton("by-hand", task="scan"), tekton("scan-x7k2p"), tekton("scanq9z4w")],
    "Spark/etl/driver": [spark("etl-2024-01-31", "driver"), spark("etl", "driver")],
    "Spark/etl/executor": [
        spark("etl-1706693400123456789", "executor"),
        spark("etl-x7k2p", "executor", {"dag_id": "sales", "task_id": "load"}),
    ],
    "Spark/rank/driver": [spark("rank", "driver")],
    "Airflow/sales/load": [
        airflow("sales", "load", "scheduled__2024-01-31T0000000000-77fa57adf"),
        airflow("sales", "load", "manual__1", try_number="2", map_index="4"),
    ],
    "Airflow/sales/load/pod": [airflow("sales", "load", "a", "kubernetes_pod_operator")],
    "Airflow/sales/load_2": [airflow("sales", "load_2", "a")],
    "Airflow/mail/load": [airflow("mail", "load", "a")],
    "GitLab/test 1/4/42": [gitlab("42", "test 1/4", "9001"), gitlab("42", "test 1/4", "9002")],
    "GitLab/test 1/4/43": [gitlab("43", "test 1/4", "9003")],
    "GitLab/lint/42": [gitlab("42", "lint", "9004")],
    "GitHub ARC/linux-4/runner": [arc_runner("linux-4", "x7k2p"), arc_runner("linux-4", "q9z4w")],
    "GitHub ARC/linux-8/runner": [arc_runner("linux-8", "x7k2p")],
    "GitHub ARC/linux-4/job": [
        arc_job("linux-4-b8d4f-runner-x7k2p"),
        arc_job("linux-4-m5n6t-runner-q9z4w"),
        arc_job("linux-4-runner-q9z4w"),
    ],
    "GitHub ARC/build-small/job": [arc_job("build-small-runner-x7k2p")],
    "GitHub ARC/build-large/job": [arc_job("build-large-runner-x7k2p")],
    f"GitHub ARC/{LONG[:45]}/job": [arc_job(f"{LONG[:45]}-b8d4f-runnerx7k2p")],
    "Jenkins/job/app/job/main": [jenkins(f"job/app/job/main/{build}/") for build in (7, 108)],
    "Jenkins/job/app/job/PR": [jenkins("job/app/job/PR-12/1/"), jenkins("job/app/job/PR-345/2/")],
    "Jenkins/job/java-17": [jenkins("job/java-17/7/")],
    f"Prow/{LONG}-1-30": [prow(f"{LONG}-1-30", uuid) for uuid in ("1b4e28ba", "6fa459ea")],
    f"Prow/{LONG}-1-31": [prow(f"{LONG}-1-31", "886313e1")],
    "Kubeflow/bert/worker": [
        kubeflow("bert-x7k2p", "PyTorchJob/bert-x7k2p", replica_type="worker", job_role="master"),
        kubeflow("bert-12", "PyTorchJob/bert-12", replica_type="worker", replica_index="3"),
    ],
    "Kubeflow/resnet50/worker": [kubeflow("resnet50", "TFJob/resnet50", replica_type="worker")],
    "Kubeflow/pi/launcher": [kubeflow("pi-1", "Job/pi-1-launcher", job_role="launcher")],
    "JobSet/llm/node": [jobset("llm-x7k2p", "node"), jobset("llm-q9z4w", "node", 1)],
    "JobSet/llm/launcher": [jobset("llm-x7k2p", "launcher")],
    "JobSet/vision/node": [jobset("vision", "node")],
    "Ray/tune/worker/gpu": [
        ray(cluster, "worker", "gpu")
        for cluster in ("tune", "tune-x7k2p", "tune-q9z4w-x7k2p", "tune-q9z4w-raycluster-b8d4f")
    ],
    "Ray/tune/head/headgroup": [ray("tune-x7k2p", "head", "headgroup")],
    "Ray/score/head/headgroup": [ray("score-x7k2p", "head", "headgroup")],
    "Nextflow/RNASEQ_ALIGN": [
        nextflow("RNASEQ_ALIGN", "liver", "happy_curie"),
        nextflow("RNASEQ_ALIGN", "lung", "sad_euler", "Job/nf-3f9a0c-1b2c3"),
    ],
    "Nextflow/RNASEQ_COUNT": [nextflow("RNASEQ_COUNT", "liver", "happy_curie")],
    "nightly-2": [
        pod("a", "Job/report", annotations={"snugfit/template": " nightly-2\n"}),
        spark("etl", "driver", {"snugfit/template": "nightly-2"}),
        pod("b", "", {"snugfit/template": "other"}, {"snugfit/template": "nightly-2"}),
        pod("c", "", {"snugfit/template": "nightly-2"}, {"snugfit/template": ""}),
    ],
}


@pytest.mark.parametrize(("template", "pods"), TEMPLATES.items(), ids=TEMPLATES)
def test_the_runs_of_one_thing_share_a_template_that_nothing_else_has(template, pods):
    assert [each.template for each in pods] == [template] * len(pods)


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("load-2024-01-31", "load"),
        ("load_20240131_093000", "load"),
        ("load-2024-01-31t09-30-00z", "load"),
        ("load-20240131-x7k2p", "load"),
        ("load-1b4e28ba-2fa1-11d2-883f-0016d3cca427", "load"),
        ("deploy-9fceb02-12", "deploy"),
        ("python-3-11-x7k2p", "python-3-11"),
        ("load-20240131x7k2p", "load"),
        ("a" * 58 + "x7k2p", "a" * 58),
        *((name, name) for name in ("db-clean", "resnet50", "api-v2", "img-defaced", "29012345")),
        *((name, name) for name in ("unit-tests", "postgresql", "29024567")),
    ],
)
def test_only_ids_and_one_short_suffix_are_taken_off_a_name(name, stem):
    assert without_suffix(name) == stem


@pytest.mark.parametrize(
    "text", ["a" * 200_000, "a;b", "a\x1b[2J", "a\nb", "-1234567" * 30_000], ids=range(5)
)
@pytest.mark.parametrize("key", ["snugfit/template", "prow.k8s.io/job", "runUrl"])
def test_an_odd_template_becomes_short_and_plain_and_stays_its_own(key, text):
    one, again, other = (pod("a", annotations={key: text + end}).template for end in "xxy")
    assert one is again
    assert one != other
    assert len(one) <= LONGEST_NAME
    assert one.isprintable()
    assert ";" not in one
