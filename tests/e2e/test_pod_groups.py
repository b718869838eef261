"""Pods that wait for one another are not held for room that only their own end would free."""

import pytest

from tests.e2e.live import owned_by
from tests.e2e.processes import eventually

HOLDING = ["snug", "fifo-ff", "vqs"]


def labelled(labels):
    return {"labels": labels}


def owned_by_a(kind, name):
    owner = {"apiVersion": "example.com/v1", "kind": kind, "metadata": {"name": name, "uid": name}}
    return owned_by(owner)


# All pods of one run have this metadata.
MARKS = {
    "one owner": lambda run: owned_by_a("Training", run),
    "snugfit": lambda run: {"annotations": {"snugfit/pod-group": run}},
    "argo": lambda run: labelled({"workflows.argoproj.io/workflow": run}),
    "tekton": lambda run: labelled({"tekton.dev/pipeline": "ci", "tekton.dev/pipelineRun": run}),
    "spark": lambda run: labelled({"spark-app-name": "etl", "spark-app-selector": run}),
    "airflow": lambda run: labelled({"dag_id": "etl", "run_id": run}),
    "kubeflow": lambda run: labelled({"training.kubeflow.org/job-name": run}),
    "jobset": lambda run: labelled({"jobset.sigs.k8s.io/jobset-name": run}),
    "jenkins": lambda run: {"annotations": {"runUrl": f"job/app/{run.removeprefix('run-')}/"}},
    "ray": lambda run: labelled({"ray.io/cluster": run}),
}


def start_a_driver_before_a_large_pod(live, policy="snug", metadata=None):
    live.add_node("a", 64)
    live.add_history()
    live.start(policy)
    driver = live.create("driver", 8, metadata=metadata)
    live.node_of("driver")
    live.submit("large", 60)
    return driver


def see_a_stranger_held(live, size=6, metadata=None):
    """Check that an unrelated pod is held, so only its relation can let the next one start."""
    live.create("stranger", size, metadata=metadata)
    live.wait_for_hold("stranger")
    live.delete("stranger")


# To VQS, 6Gi and 8Gi are one type, which it would serve anyway.
@pytest.mark.parametrize(("policy", "size"), [("snug", 6), ("fifo-ff", 6), ("vqs", 4)])
def test_an_executor_starts_beside_the_driver_that_owns_it(live, policy, size, gate):
    driver = start_a_driver_before_a_large_pod(live, policy)
    see_a_stranger_held(live, size)

    live.create("executor", size, metadata=owned_by(driver), **gate)
    assert live.node_of("executor") == "a"

    live.finish("executor")
    live.finish("driver")
    assert live.node_of("large") == "a"


@pytest.mark.parametrize("marks", MARKS)
def test_a_pod_starts_beside_a_driver_of_its_own_run_and_not_of_another(live, marks):
    start_a_driver_before_a_large_pod(live, metadata=MARKS[marks]("run-1"))
    see_a_stranger_held(live, metadata=MARKS[marks]("run-2"))

    live.create("executor", 6, metadata=MARKS[marks]("run-1"))
    assert live.node_of("executor") == "a"


def test_the_pod_of_a_github_job_starts_beside_the_runner_that_it_names(live):
    runner = owned_by_a("EphemeralRunner", "driver")
    runner |= labelled({"actions.github.com/scale-set-name": "linux"})
    start_a_driver_before_a_large_pod(live, metadata=runner)
    see_a_stranger_held(live, metadata=labelled({"runner-pod": "another"}))

    live.create("job", 6, metadata=labelled({"runner-pod": "driver"}))
    assert live.node_of("job") == "a"


@pytest.mark.parametrize("scheduler", ["snugfit", "default-scheduler"])
def test_a_pod_starts_beside_the_driver_at_the_top_of_its_chain_of_owners(live, scheduler):
    live.add_node("small", 2)
    owner = start_a_driver_before_a_large_pod(live, metadata=owned_by_a("Application", "etl"))
    for name in ("child", "grandchild"):
        elsewhere = {"nodeName": "small", "schedulerName": scheduler}
        owner = live.create(name, 1, metadata=owned_by(owner), **elsewhere)
    see_a_stranger_held(live)

    live.create("last", 6, metadata=owned_by(owner))
    assert live.node_of("last") == "a"


@pytest.mark.parametrize("policy", HOLDING)
def test_the_pods_of_two_ci_runners_start_while_a_pod_waits_for_a_whole_node(live, policy):
    live.add_history()
    for node in "ab":
        live.add_node(node, 64, {"name": node})
    live.start(policy)
    runners = {n: live.create(f"runner-{n}", 1, nodeSelector={"name": n}) for n in "ab"}
    eventually(lambda: len(live.running()) == 2, "the runners to start")
    live.submit("large", 64)

    for node, runner in runners.items():
        live.create(f"build-{node}", 4, metadata=owned_by(runner))
    eventually(lambda: {"build-a", "build-b"} <= live.running().keys(), "both builds to start")


@pytest.mark.parametrize(
    ("policy", "marks"), [*((policy, "one owner") for policy in HOLDING), ("snug", "kubeflow")]
)
def test_of_two_jobs_whose_pods_end_only_together_one_starts_whole(live, policy, marks):
    live.add_node("a", 64)
    live.add_history()
    live.create("blocker", 64, nodeName="a")
    live.start(policy)
    jobs = [{f"chief-{run}", f"worker-{run}"} for run in "12"]
    for run in "12":
        live.submit(f"chief-{run}", 16, metadata=MARKS[marks](f"job-{run}"))
        live.submit(f"worker-{run}", 32, metadata=MARKS[marks](f"job-{run}"))

    def whole():
        running = live.running().keys()
        return next((job for job in jobs if job <= running), None)

    live.finish("blocker")
    for name in (first := eventually(whole, "a job to start whole")):
        live.finish(name)
    assert eventually(whole, "the other to start whole") != first


def test_a_hold_on_an_unmarked_executor_ends_and_does_not_lengthen_the_next(live):
    """Two drivers are of one age. Once the first is given up on, so is the second."""
    for node in "ab":
        live.add_node(node, 64, {"name": node})
    live.add_history(seconds=5)
    live.start("snug")
    for node in "ba":
        live.create(f"driver-{node}", 8, nodeName=node)

    def run_a_round(node):
        holds = live.holds_beside_room()
        live.submit(f"large-{node}", 60, nodeSelector={"name": node})
        live.create(f"executor-{node}", 6, nodeSelector={"name": node})
        live.node_of(f"executor-{node}")
        live.delete(f"large-{node}")
        live.finish(f"driver-{node}")
        return live.holds_beside_room() - holds

    assert run_a_round("a") > 0
    assert run_a_round("b") == 0
