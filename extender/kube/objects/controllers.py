"""A controller, such as a Job or a ReplicaSet, makes pods. This reads how many it will make."""

from collections.abc import Iterable

from msgspec import Struct

from extender.kube.marks.frameworks import makes_followers_late, marked_group
from extender.kube.marks.gangs import marked_minimum, replicas_group
from extender.kube.schema import ControllerObject, Metadata, Owner

_ENDS = ("Complete", "Failed", "SuccessCriteriaMet", "FailureTarget")
_DEPLOYMENTS_REPLICAS = "deployment.kubernetes.io/desired-replicas"
_REVISION = "deployment.kubernetes.io/revision"


class Controller(Struct, frozen=True, gc=False):
    key: str  # The key is its UID.
    kind: str
    name: str
    group: str  # The marks in its template name this pod group, if any.
    size: int  # It stands for this many pods: a Job's completions, or a set's replicas.
    at_once: int  # From now on it keeps this many pods alive, even if none of them starts.
    may_have_more: bool = False  # It does not delete the pods past `at_once`.
    succeeded: int = 0
    is_suspended: bool = False
    rollout: str = ""  # This is the UID of a ReplicaSet's owner, which its revisions share.
    revision: int = 0

    @property
    def title(self) -> str:
        return f"{self.kind} {self.name}"


def read_job(job: ControllerObject) -> Controller:
    """Read a Job as `manageJob` in Kubernetes' Job controller does."""
    meta, spec, status = job.metadata, job.spec, job.status
    size = spec.parallelism if spec.completions is None else spec.completions
    at_once = min(spec.parallelism, size - status.succeeded - _count_indexes(status.failed_indexes))
    # A Job with no completions works off a queue. After one success it makes no more pods.
    is_draining = spec.completions is None and status.succeeded > 0
    is_late = makes_followers_late(spec.template.metadata.annotations or {})
    if is_draining or any(c.type in _ENDS and c.status == "True" for c in status.conditions or ()):
        at_once = 0
    return Controller(
        key=meta.uid,
        kind="Job",
        name=meta.name,
        group=_group_of(job, "Job"),
        size=size,
        at_once=max(0, min(at_once, 1) if is_late else at_once),
        may_have_more=is_draining or is_late,
        succeeded=status.succeeded,
        is_suspended=spec.suspend,
    )


def read_replicas(found: ControllerObject, kind: str) -> Controller:
    """Read a ReplicaSet, a ReplicationController or a StatefulSet."""
    meta, spec = found.metadata, found.spec
    # Such a StatefulSet makes each pod only once those before it are Ready.
    is_ordered = kind == "StatefulSet" and spec.pod_management_policy != "Parallel"
    owners = (each.uid for each in meta.owner_references or () if each.controller)
    return Controller(
        key=meta.uid,
        kind=kind,
        name=meta.name,
        group=_group_of(found, kind),
        size=spec.replicas and (_number(meta, _DEPLOYMENTS_REPLICAS) or spec.replicas),
        at_once=min(spec.replicas, 1) if is_ordered else spec.replicas,
        may_have_more=is_ordered,
        rollout=next(owners, "") if kind == "ReplicaSet" else "",
        revision=_number(meta, _REVISION),
    )


def _number(meta: Metadata, annotation: str) -> int:
    text = (meta.annotations or {}).get(annotation, "")[:10]
    return int(text) if text.isdecimal() else 0


def _group_of(found: ControllerObject, kind: str) -> str:
    template = found.spec.template
    labels, annotations = template.metadata.labels or {}, template.metadata.annotations or {}
    native = template.spec.scheduling_group and template.spec.scheduling_group.pod_group_name
    name = marked_group(labels, annotations, native or "").name
    if not name and kind != "Job" and marked_minimum(template.metadata).pods > 1:
        name = replicas_group(Owner(kind, found.metadata.name), labels)
    return name and f"{found.metadata.namespace}/{name}"


def _count_indexes(ranges: str | None) -> int:
    """Count the indexes in a list such as `1,3-5`."""
    count = 0
    for part in (ranges or "").split(","):
        first, _, last = part[:24].partition("-")
        if first.isdecimal():
            count += int(last) - int(first) + 1 if last.isdecimal() else 1
    return count


class Controllers:
    """This finds controllers by UID, by pod group and by rollout."""

    def __init__(self) -> None:
        self._by_uid: dict[str, Controller] = {}
        self._related: dict[str, dict[str, Controller]] = {}  # The key is a group or a rollout.
        self._larger_once: dict[str, int] = {}  # Each that has been scaled down had this size.

    def get(self, uid: str) -> Controller | None:
        return self._by_uid.get(uid)

    def of_group(self, group: str) -> Iterable[Controller]:
        return self._related.get(group, {}).values()

    def other_revisions(self, controller: Controller) -> list[Controller]:
        """Return the other ReplicaSets of its Deployment that still have replicas."""
        revisions = self._related.get(controller.rollout, {}).values()
        return [each for each in revisions if each.at_once and each.key != controller.key]

    def is_superseded(self, controller: Controller) -> bool:
        return any(each.revision > controller.revision for each in self.other_revisions(controller))

    def can_be_counted_on(self, controller: Controller) -> int:
        """Return how many pods it will have at once, even if none of them starts.

        A Deployment scales its newest ReplicaSet up by whatever the older ones lack. Nothing is
        expected of those, since the rollout may be the cure for pods that they cannot make.
        """
        if self.is_superseded(controller):
            return 0
        if not controller.rollout:
            return controller.at_once
        older = sum(each.at_once for each in self.other_revisions(controller))
        return max(controller.at_once, controller.size - older)

    def largest_size(self, controller: Controller) -> int:
        return self._larger_once.get(controller.key, controller.size)

    def put(self, controller: Controller) -> None:
        uid, old = controller.key, self.get(controller.key)
        largest = self.largest_size(old) if old else 0
        self.drop(uid)
        self._by_uid[uid] = controller
        if largest > controller.size:
            self._larger_once[uid] = largest
        for key in filter(None, (controller.group, controller.rollout)):
            self._related.setdefault(key, {})[uid] = controller

    def drop(self, uid: str) -> None:
        self._larger_once.pop(uid, None)
        if old := self._by_uid.pop(uid, None):
            for key in filter(None, (old.group, old.rollout)):
                del self._related[key][uid]
                if not self._related[key]:
                    del self._related[key]
