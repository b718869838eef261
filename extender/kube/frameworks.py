"""How frameworks mark the pods of one run. A new framework is one row."""

from collections.abc import Mapping
from typing import NamedTuple

POD_GROUP = "snugfit/pod-group"
_FLAGS = ("true", "false", "yes", "no")  # People label the runners themselves `runner-pod: "true"`.


class Framework(NamedTuple):
    name: str
    run: str = ""  # The label or annotation that is the same on all pods of one run,
    within: str = ""  # with this one, if the first is not unique in a namespace.
    parent: str = ""  # The label that names the pod that made this one, and waits for it.
    kinds: tuple[str, ...] = ()  # The objects that stand for a run, and have its name.


# Engines come before the workflows that start them, since a pod may have the labels of both.
FRAMEWORKS = (
    Framework("Spark", run="spark-app-selector"),
    Framework("Ray", run="ray.io/cluster", kinds=("RayCluster",)),
    Framework("JobSet", run="jobset.sigs.k8s.io/jobset-name", kinds=("JobSet",)),
    Framework(
        "Kubeflow", run="training.kubeflow.org/job-name", kinds=("PyTorchJob", "TFJob", "MPIJob")
    ),
    Framework("GitHub ARC", parent="runner-pod"),
    Framework("Tekton", run="tekton.dev/pipelineRun", kinds=("PipelineRun",)),
    Framework("Argo Workflows", run="workflows.argoproj.io/workflow", kinds=("Workflow",)),
    Framework("Airflow", run="run_id", within="dag_id"),
    Framework("Kueue", run="kueue.x-k8s.io/pod-group-name"),
    Framework("scheduler-plugins", run="scheduling.x-k8s.io/pod-group"),
    Framework("Volcano", run="scheduling.k8s.io/group-name"),
)
_BY_KIND = {kind: framework for framework in FRAMEWORKS for kind in framework.kinds}


def marked_group(labels: Mapping[str, str], annotations: Mapping[str, str]) -> str:
    """The pod's group within its namespace, if it or its framework names one."""
    if own := annotations.get(POD_GROUP, "").strip() or labels.get(POD_GROUP):
        return f"group/{own}"
    for framework in FRAMEWORKS:
        if run := labels.get(framework.run) or annotations.get(framework.run):
            return "/".join(filter(None, (framework.name, labels.get(framework.within), run)))
    return ""


def owners_group(kind: str, name: str) -> str:
    """The group of the pods that a run owns, for those that lack its label."""
    return f"{_BY_KIND[kind].name}/{name}" if kind in _BY_KIND else ""


def marked_parent(labels: Mapping[str, str]) -> str:
    """The name of the pod that made this one, where no owner reference says so."""
    names = (labels.get(framework.parent) for framework in FRAMEWORKS)
    return next((name for name in names if name and name.lower() not in _FLAGS), "")
