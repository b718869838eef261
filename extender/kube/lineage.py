"""Which pods belong together, by their marks and by their chains of owners."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from extender.kube.objects import Pod, owner_of
from extender.kube.schema import Named, Owner

LONGEST_CHAIN = 16  # Owner references may run in a circle.
_SEPARATE_RUNS = ("CronJob", "ScaledJob")  # Their Jobs have nothing to do with one another.


class BatchJob(Struct, frozen=True, gc=False):
    """A Kubernetes Job, as a link between its pods and whoever made it."""

    key: str  # Its UID.
    owner: Owner | None


class Kin(NamedTuple):
    group: str  # A pod with no relatives is a group of one, which its children would join.
    parent: str | None  # The UID of the nearest pod among its owners.


def read_batch_job(job: Named) -> BatchJob:
    owner = owner_of(job.metadata)
    return BatchJob(job.metadata.uid, None if owner and owner.kind in _SEPARATE_RUNS else owner)


def kin_of(pod: Pod, pods: Mapping[str, Pod], jobs: Mapping[str, BatchJob]) -> Kin:
    """`pods` is by title. The nearest mark on the way up names the group, else the last owner."""
    marked, last, parent = pod.group, pod.title, None
    owner = pod.owner
    for _ in range(LONGEST_CHAIN):
        if owner is None:
            break
        if owner.kind == "Pod":
            last = f"{pod.namespace}/{owner.name}"
            if (maker := pods.get(last)) is None:
                break
            marked, parent, owner = marked or maker.group, parent or maker.uid, maker.owner
        else:
            last = f"{pod.namespace}/{owner.kind}/{owner.name}/{owner.uid}"
            owner = jobs[owner.uid].owner if owner.uid in jobs else None
    return Kin(marked or last, parent)
