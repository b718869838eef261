"""Tell which pods belong together, by their marks and by their chains of owners."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from extender.kube.marks.frameworks import owners_group
from extender.kube.marks.gangs import marked_minimum
from extender.kube.objects.pods import Pod, owner_of
from extender.kube.schema import Named, Owner

LONGEST_CHAIN = 16  # This limit on a chain of owners bounds the work for one pod.
_SEPARATE_RUNS = ("CronJob", "ScaledJob")  # Their Jobs have nothing to do with one another.


class BatchJob(Struct, frozen=True, gc=False):
    """A Kubernetes Job is the link between its pods and whoever made it."""

    key: str  # The key is its UID.
    owner: Owner | None
    min_count: int = 0  # Volcano's users mark the Job, and not its pods.


class Lineage(NamedTuple):
    """A lineage is what a pod's marks and owners say of whom it belongs with."""

    group: str  # A pod with no relatives is a group of one, which its children would join.
    parent: str | None  # This is the UID of the nearest pod among its owners.


def read_batch_job(job: Named) -> BatchJob:
    owner = owner_of(job.metadata)
    owner = None if owner and owner.kind in _SEPARATE_RUNS else owner
    return BatchJob(job.metadata.uid, owner, marked_minimum(job.metadata).pods)


def stated_minimum(pod: Pod, jobs: Mapping[str, BatchJob]) -> int:
    """Return the minimum that a mark states on the pod, or else on its Job."""
    job = jobs.get(pod.owner.uid) if pod.owner else None
    return pod.min_count or (job.min_count if job else 0)


def lineage_of(pod: Pod, pods: Mapping[str, Pod], jobs: Mapping[str, BatchJob]) -> Lineage:
    """Follow the pod's owners to find its group and its parent. `pods` is keyed by title.

    The nearest mark on the way up names the group. If there is none, the last owner does.
    """
    marked, chain, parent = pod.group, [pod.title], None
    owner = pod.owner
    while owner is not None and len(chain) <= LONGEST_CHAIN:
        is_pod = owner.kind == "Pod"
        name = owner.name if is_pod else f"{owner.kind}/{owner.name}/{owner.uid}"
        link = f"{pod.namespace}/{name}"
        if link in chain:  # A circle has no last owner, and its pods must agree on a name.
            return Lineage(marked or min(chain[chain.index(link) :]), parent)
        chain.append(link)
        if run := owners_group(owner.kind, owner.name):
            return Lineage(marked or f"{pod.namespace}/{run}", parent)
        if not is_pod:
            owner = jobs[owner.uid].owner if owner.uid in jobs else None
        elif maker := pods.get(link):
            marked, parent, owner = marked or maker.group, parent or maker.uid, maker.owner
        else:
            break
    return Lineage(marked or chain[-1], parent)
