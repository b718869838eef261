"""This table says how frameworks mark the pods of one run, and of one piece of work.

A new framework is one row.
"""

from collections.abc import Mapping
from typing import NamedTuple

from extender.kube.marks import work_names
from extender.kube.marks.names import POD_GROUP
from extender.kube.marks.work_names import Marks, WorkName, marked, run_and_role

_FLAGS = ("true", "false", "yes", "no")  # People label the runners themselves `runner-pod: "true"`.


class Framework(NamedTuple):
    name: str
    run: str = ""  # This mark is the same on all pods of one run.
    within: str = ""  # This label is needed too, if `run` is not unique in a namespace.
    parent: str = ""  # This label names the pod that made this one, and that waits for it.
    kinds: tuple[str, ...] = ()  # Objects of these kinds stand for a run, and have its name.
    work: WorkName | None = None  # This gives the pod's template, which every run shares.
    timeout: str = ""  # This mark says after how long the framework stops the pod.
    slack: float = 1  # The pod's deadline is so many times the timeout.
    minimum: str = ""  # This mark says how many pods of a run must start together.
    pod_groups: str = ""  # Or a PodGroup of this API group says so, and has the run's name.
    one_by_one: str = ""  # If this mark is "true", the pods come one by one and have no minimum.


# A pod may have the marks of several. Gangs come first, then engines, then the workflows that
# start them.
FRAMEWORKS = (
    Framework(
        "Kueue",
        run="kueue.x-k8s.io/pod-group-name",
        minimum="kueue.x-k8s.io/pod-group-total-count",
        one_by_one="kueue.x-k8s.io/pod-group-fast-admission",
    ),
    Framework(
        "scheduler-plugins", run="scheduling.x-k8s.io/pod-group", pod_groups="scheduling.x-k8s.io"
    ),
    Framework(
        "Volcano",
        run="scheduling.k8s.io/group-name",
        minimum="scheduling.volcano.sh/group-min-member",
        pod_groups="scheduling.volcano.sh",
    ),
    Framework("Spark", run="spark-app-selector", work=run_and_role("spark-app-name", "spark-role")),
    Framework("Ray", run="ray.io/cluster", kinds=("RayCluster",), work=work_names.ray),
    Framework(
        "JobSet",
        run="jobset.sigs.k8s.io/jobset-name",
        kinds=("JobSet",),
        work=run_and_role(
            "jobset.sigs.k8s.io/jobset-name", "jobset.sigs.k8s.io/replicatedjob-name"
        ),
    ),
    Framework(
        "Kubeflow",
        run="training.kubeflow.org/job-name",
        kinds=("PyTorchJob", "TFJob", "MPIJob"),
        work=run_and_role(
            "training.kubeflow.org/job-name",
            "training.kubeflow.org/replica-type",
            "training.kubeflow.org/job-role",
        ),
    ),
    Framework("Nextflow", work=marked("nextflow.io/processName")),
    Framework("GitHub ARC", parent="runner-pod", work=work_names.arc),
    Framework(
        "Tekton",
        run="tekton.dev/pipelineRun",
        kinds=("PipelineRun",),
        work=work_names.tekton,
        slack=1.5,
    ),
    Framework(
        "Argo Workflows",
        run="workflows.argoproj.io/workflow",
        kinds=("Workflow",),
        work=work_names.argo,
    ),
    Framework("Airflow", run="run_id", within="dag_id", work=work_names.airflow),
    Framework(
        "GitLab",
        work=marked("job.runner.gitlab.com/name", "project.runner.gitlab.com/id"),
        timeout="job.runner.gitlab.com/timeout",
    ),
    Framework("Jenkins", work=work_names.jenkins),
    Framework("Prow", work=marked("prow.k8s.io/job")),
)
_BY_KIND = {kind: framework for framework in FRAMEWORKS for kind in framework.kinds}
_RUN_MARKS = frozenset(framework.run for framework in FRAMEWORKS)
_PARENT_LABELS = tuple(framework.parent for framework in FRAMEWORKS if framework.parent)


def marked_group(labels: Mapping[str, str], annotations: Mapping[str, str], native: str) -> str:
    """Return the pod's group in its namespace, if a mark or its `native` PodGroup names one."""
    if own := annotations.get(POD_GROUP, "").strip() or labels.get(POD_GROUP):
        return f"group/{own}"
    if native:
        return f"PodGroup/{native}"
    if _RUN_MARKS.isdisjoint(labels) and _RUN_MARKS.isdisjoint(annotations):
        return ""
    for framework in FRAMEWORKS:
        if run := labels.get(framework.run) or annotations.get(framework.run):
            return "/".join(filter(None, (framework.name, labels.get(framework.within), run)))
    return ""


def marked_work(marks: Marks) -> tuple[Framework | None, str]:
    """Return the framework that made the pod, and the template that its marks give."""
    for framework in FRAMEWORKS if marks else ():
        if framework.work and (parts := framework.work(marks)):
            return framework, "/".join(filter(None, (framework.name, *parts)))
    return None, ""


def owners_group(kind: str, name: str) -> str:
    """Return the group of the pods that a run owns, for those that lack its label."""
    return f"{_BY_KIND[kind].name}/{name}" if kind in _BY_KIND else ""


def marked_parent(labels: Mapping[str, str]) -> str:
    """Return the name of the pod that made this one, where only a label says so."""
    for label in _PARENT_LABELS:
        if (name := labels.get(label)) and name.lower() not in _FLAGS:
            return name
    return ""
