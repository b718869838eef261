"""This table says how frameworks mark the pods of one run, one group and one piece of work.

A new framework is one row. A pod with the marks of several follows the first. Kubernetes' own
PodGroups need no row: `gangs.py` reads `spec.schedulingGroup.podGroupName` and `gang.minCount`.
"""

from collections.abc import Mapping
from typing import NamedTuple

from extender.kube.marks import work_names
from extender.kube.marks.names import POD_GROUP, RUN
from extender.kube.marks.work_names import Marks, WorkName, marked, run_and_role
from extender.kube.plain import plain

_FLAGS = ("true", "false", "yes", "no")  # People label the runners themselves `runner-pod: "true"`.


class Framework(NamedTuple):
    name: str
    group: str = ""  # This mark is the same on all pods of one pod group.
    run: str = ""  # This one is the same on all pods of one run. Without it, a group is a run.
    within: tuple[str, ...] = ()  # These marks are needed too, if those are not unique without.
    independent: bool = False  # The pods of its groups do not wait for one another.
    parent: str = ""  # This label names the pod that made this one, and that waits for it.
    kinds: tuple[str, ...] = ()  # Objects of these kinds stand for a group, and have its name.
    work: WorkName | None = None  # This gives the pod's template, which every run shares.
    timeout: str = ""  # This mark says after how long the framework stops the pod.
    slack: float = 1  # The pod's deadline is so many times the timeout.
    minimum: str = ""  # This mark says how many pods of a group must start together.
    pod_groups: str = ""  # Or a PodGroup of this API group says so, and has the group's name.
    one_by_one: str = ""  # If this mark is "true", the pods come one by one and have no minimum.
    leader: tuple[str, str] | None = None  # A pod with this label may precede its group's others.
    follow_by: str = ""  # This annotation names a node label. They follow the bound leader by it.
    heads: tuple[tuple[str, str], ...] = ()  # Its group is of no use without pods so labelled.


# Gangs come first, then engines, then the workflows that start them.
FRAMEWORKS = (
    # Kueue's pod groups are gangs. It admits bare pods whole only if they are in such a group.
    Framework(
        "Kueue",
        group="kueue.x-k8s.io/pod-group-name",
        minimum="kueue.x-k8s.io/pod-group-total-count",
        one_by_one="kueue.x-k8s.io/pod-group-fast-admission",
    ),
    Framework(
        "scheduler-plugins", group="scheduling.x-k8s.io/pod-group", pod_groups="scheduling.x-k8s.io"
    ),
    Framework(
        "Volcano",
        group="scheduling.k8s.io/group-name",
        minimum="scheduling.volcano.sh/group-min-member",
        pod_groups="scheduling.volcano.sh",
    ),
    # Each replica is a gang. Under `startupPolicy: LeaderReady` or exclusive placement, the leader
    # starts first. No pod shows `LeaderReady`, so such a leader first waits 15 s for its workers.
    Framework(
        "LeaderWorkerSet",
        group="leaderworkerset.sigs.k8s.io/group-key",
        minimum="leaderworkerset.sigs.k8s.io/size",
        leader=("leaderworkerset.sigs.k8s.io/worker-index", "0"),
        follow_by="leaderworkerset.sigs.k8s.io/exclusive-topology",
    ),
    # An application is a group. From Spark 3.3, its driver and executors have a template each.
    Framework(
        "Spark",
        group="spark-app-selector",
        work=run_and_role("spark-app-name", "spark-role"),
        leader=("spark-role", "driver"),
    ),
    # A cluster is a group, and each worker group is a template. A RayJob's submitter is outside.
    Framework(
        "Ray",
        group="ray.io/cluster",
        kinds=("RayCluster",),
        work=work_names.ray,
        heads=(("ray.io/node-type", "head"),),
    ),
    # Here and in Kubeflow, a job is a group, and each kind of replica is a template.
    Framework(
        "JobSet",
        group="jobset.sigs.k8s.io/jobset-name",
        kinds=("JobSet",),
        work=run_and_role(
            "jobset.sigs.k8s.io/jobset-name", "jobset.sigs.k8s.io/replicatedjob-name"
        ),
    ),
    Framework(
        "Kubeflow",
        group="training.kubeflow.org/job-name",
        kinds=("PyTorchJob", "TFJob", "MPIJob"),
        work=run_and_role(
            "training.kubeflow.org/job-name",
            "training.kubeflow.org/replica-type",
            "training.kubeflow.org/job-role",
        ),
        heads=tuple(("training.kubeflow.org/replica-type", r) for r in ("master", "chief", "ps")),
    ),
    # A launch is a group, and a process is a template. The head pod has no label, so is outside.
    Framework(
        "Nextflow",
        group="nextflow.io/runName",
        run="nextflow.io/runName",
        independent=True,
        work=marked("nextflow.io/processName"),
    ),
    # A whole scale set is one template, and a runner's idle time counts as part of its duration.
    Framework("GitHub ARC", parent="runner-pod", work=work_names.arc),
    # A PipelineRun is a group, and a task is a template.
    Framework(
        "Tekton",
        group="tekton.dev/pipelineRun",
        run="tekton.dev/pipelineRun",
        independent=True,
        kinds=("PipelineRun",),
        work=work_names.tekton,
        slack=1.5,
    ),
    # A workflow is a group, and a step is a template. `argo.py` finds the steps that await others.
    Framework(
        "Argo Workflows",
        group="workflows.argoproj.io/workflow",
        run="workflows.argoproj.io/workflow",
        independent=True,
        kinds=("Workflow",),
        work=work_names.argo,
    ),
    # A DAG run is a group, and a task is a template.
    Framework("Airflow", group="run_id", run="run_id", within=("dag_id",), work=work_names.airflow),
    # Each CI job of a project is a template.
    Framework(
        "GitLab",
        run="job.runner.gitlab.com/sha",  # No mark names the pipeline, so its commit stands for it.
        within=("project.runner.gitlab.com/id", "job.runner.gitlab.com/ref"),
        work=marked("job.runner.gitlab.com/name", "project.runner.gitlab.com/id"),
        timeout="job.runner.gitlab.com/timeout",
    ),
    # A build is a group, and a project is a template, which its pull requests share. The pods of a
    # static pod template name neither.
    Framework("Jenkins", group="runUrl", run="runUrl", work=work_names.jenkins),
    # The jobs of one trigger are a run, and a job is a template.
    Framework("Prow", run="event-GUID", work=marked("prow.k8s.io/job")),
)
_BY_KIND = {kind: framework for framework in FRAMEWORKS for kind in framework.kinds}
_BY_GROUP_MARK = {framework.group: framework for framework in FRAMEWORKS if framework.group}
_BY_RUN_MARK = {framework.run: framework for framework in FRAMEWORKS if framework.run}
_PARENT_LABELS = tuple(framework.parent for framework in FRAMEWORKS if framework.parent)
_WITH_LEADERS = tuple((each.leader, each.follow_by) for each in FRAMEWORKS if each.leader)
_HEADS = tuple(label for each in FRAMEWORKS for label in (*each.heads, each.leader) if label)
# A person names these groups, and may put any pods in them at any time.
_OPEN_TO_ANYONE = ("group", "PodGroup", "Kueue", "scheduler-plugins", "Volcano")
_JOBSET_EXCLUSIVE = "alpha.jobset.sigs.k8s.io/exclusive-topology"
_JOBSET_BY_SELECTOR = "alpha.jobset.sigs.k8s.io/node-selector"


class MarkedGroup(NamedTuple):
    name: str = ""  # It is unique in a namespace.
    independent: bool = False


def marked_group(labels: Marks, annotations: Marks, native: str) -> MarkedGroup:
    """Return the pod's group, if a mark or its `native` PodGroup names one."""
    if own := annotations.get(POD_GROUP, "").strip() or labels.get(POD_GROUP):
        return MarkedGroup(f"group/{plain(own)}")
    if native:
        return MarkedGroup(f"PodGroup/{native}")
    framework, name = _first_named(_BY_GROUP_MARK, labels, annotations)
    return MarkedGroup(name, framework is not None and framework.independent)


def own_run(labels: Marks, annotations: Marks) -> str:
    """Return the run that the pod's author has named, in its namespace."""
    own = annotations.get(RUN, "").strip() or labels.get(RUN)
    return f"run/{plain(own)}" if own else ""


def frameworks_run(labels: Marks, annotations: Marks) -> str:
    """Return the build or workflow that a framework's marks name, in the pod's namespace."""
    return _first_named(_BY_RUN_MARK, labels, annotations)[1]


def _first_named(
    by_mark: Mapping[str, Framework], labels: Marks, annotations: Marks
) -> tuple[Framework | None, str]:
    """Return the first framework all of whose marks the pod has, and the name that they give."""
    for mark, framework in by_mark.items():
        if mark in labels or mark in annotations:
            keys = *framework.within, mark
            parts = [labels.get(key) or annotations.get(key, "") for key in keys]
            if all(parts):
                return framework, "/".join((framework.name, *map(plain, parts)))
    return None, ""


def marked_work(marks: Marks) -> tuple[Framework | None, str]:
    """Return the framework that made the pod, and the template that its marks give."""
    for framework in FRAMEWORKS if marks else ():
        if framework.work and (parts := framework.work(marks)):
            return framework, "/".join(filter(None, (framework.name, *parts)))
    return None, ""


def owners_group(kind: str, name: str) -> str:
    """Return the group of the pods that an object owns, for those that lack its label."""
    return f"{_BY_KIND[kind].name}/{plain(name)}" if kind in _BY_KIND else ""


def is_workflow(kind: str) -> bool:
    """Say whether all that an object of this kind owns is one run, even if it has other groups."""
    return kind in _BY_KIND and bool(_BY_KIND[kind].run)


def is_open_to_anyone(group: str) -> bool:
    """Say whether a group, given by its key, may get pods from a controller yet to be made."""
    return group.count("/") > 1 and group.split("/")[1] in _OPEN_TO_ANYONE


def marked_leader(labels: Marks, annotations: Marks) -> tuple[bool, str]:
    """Say whether the pod is a leader, and by which node label its workers follow it, if any."""
    for (label, value), follow_by in _WITH_LEADERS:
        if labels.get(label) == value:
            return True, annotations.get(follow_by, "")
    return False, ""


def is_marked_head(labels: Marks) -> bool:
    """Say whether the others of the pod's group are of no use without it."""
    return any(labels.get(key) == value for key, value in _HEADS)


def makes_followers_late(annotations: Marks) -> bool:
    """Say whether JobSet refuses a Job's other pods until its first is bound."""
    return _JOBSET_EXCLUSIVE in annotations and _JOBSET_BY_SELECTOR not in annotations


def marked_parent(labels: Mapping[str, str]) -> str:
    """Return the name of the pod that made this one, where only a label says so."""
    for label in _PARENT_LABELS:
        if (name := labels.get(label)) and name.lower() not in _FLAGS:
            return name
    return ""
