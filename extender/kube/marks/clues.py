"""Read what a pod tells of how long it will run, and whether the cluster cut it short."""

from contextlib import suppress
from math import ceil

from extender.kube.marks.frameworks import Framework, marked_work
from extender.kube.marks.names import TEMPLATE
from extender.kube.marks.work_names import Marks, without_ids, without_suffix
from extender.kube.plain import plain, shared
from extender.kube.schema import ContainerStatus, Metadata, PodObject
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import parse_duration

_NO_DEADLINE = 2**31 - 1  # This is the most that the API takes.
_DOOMED = ("DisruptionTarget", "TerminationTarget")  # The second of these conditions is Kueue's.
_FINITE = ("Job", "PyTorchJob", "JAXJob", "XGBoostJob")  # All their pods end by themselves.
# Of these kinds only some roles do. The others are deleted whether the job ends or is suspended.
_FINITE_ROLES = {"TFJob": ("chief", "master", "worker"), "MPIJob": ("launcher",)}
_ROLE = "training.kubeflow.org/replica-type"
_FAILED_TO_START = ("StartError", "ContainerCannotRun")  # These are containerd's and Docker's.


def template_and_time_limit(pod: PodObject) -> tuple[str, int | None]:
    meta = pod.metadata
    labels, annotations = meta.labels or {}, meta.annotations or {}
    marks = labels | annotations  # Where both hold a name, the label's may have been cut short.
    framework, work = marked_work(marks)
    own = annotations.get(TEMPLATE, "").strip() or labels.get(TEMPLATE)
    template = shared(plain(own or work or _named_by_maker(meta)))
    return template, _time_limit(pod.spec.active_deadline_seconds, framework, marks)


def was_interrupted(pod: PodObject) -> bool:
    """Return whether the pod was cut short, so that its life says nothing of its work.

    Many frameworks end a pod by deleting it, so that is no interruption, and nor is a deadline. So
    the pod of a cancelled build has a whole duration, as has one that fails because its node
    restarted without warning. But a Job's pods end by themselves. One that is deleted first has
    been stopped, as when Kueue preempts the Job by suspending it, and nothing else on it says so.

    Kubernetes sets DisruptionTarget before it preempts or evicts a pod, and takes it back if the
    pod is still there two minutes later. A kubelet that turns a pod away gives only a reason.
    """
    meta, status = pod.metadata, pod.status
    if meta.deletion_timestamp and _ends_by_itself(meta):
        return True
    if any(c.type in _DOOMED and c.status == "True" for c in status.conditions or ()):
        return True
    if any(map(_never_ran, status.container_statuses or ())):
        return True
    if status.phase == "Failed" and status.reason:
        return status.reason != "DeadlineExceeded"
    return status.reason == "NodeLost"


def _ends_by_itself(meta: Metadata) -> bool:
    role, owners = (meta.labels or {}).get(_ROLE), meta.owner_references or ()
    return any(each.kind in _FINITE or role in _FINITE_ROLES.get(each.kind, ()) for each in owners)


def _never_ran(container: ContainerStatus) -> bool:
    """Return whether the container never ran, as when its image cannot be pulled.

    Once the pod is deleted, its state is called unknown. So is that of a container that ran and has
    been removed, but that one keeps an ID or a last state.
    """
    state, last = container.state, container.last_state
    if not state:
        return False
    before = last.terminated if last else None
    latest = before if state.waiting else state.terminated
    if latest and latest.reason in _FAILED_TO_START:
        return True
    if container.container_id or before:
        return False
    return bool(state.waiting or (latest and latest.reason == "ContainerStatusUnknown"))


def _named_by_maker(meta: Metadata) -> str:
    if meta.owner_references:
        owner = min(meta.owner_references, key=lambda each: not each.controller)
        return f"{owner.kind}/{without_suffix(owner.name)}"
    if meta.generate_name:
        return f"{without_ids(meta.generate_name.rstrip('-.'))}-*"
    return ""


def _time_limit(deadline: int | None, framework: Framework | None, marks: Marks) -> int | None:
    """Return the pod's own deadline or its framework's timeout. A Job's deadline is not read."""
    limits = []
    if deadline is not None and 0 < deadline < _NO_DEADLINE:
        limits.append(ceil(deadline / (framework.slack if framework else 1)) * SECOND)
    if framework and framework.timeout in marks:
        with suppress(InputError):  # The mark is not ours, so neither is the complaint.
            limits.append(parse_duration(marks[framework.timeout]))
    return min(filter(None, limits), default=None)
