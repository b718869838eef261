"""Tell which pods belong together, by their marks and by their chains of owners."""

from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

from msgspec import Struct

from extender.kube.marks.frameworks import is_workflow, owners_group
from extender.kube.marks.gangs import marked_minimum
from extender.kube.objects.controllers import Controller, read_job
from extender.kube.objects.pods import Pod, owner_of
from extender.kube.schema import ControllerObject, Owner

LONGEST_CHAIN = 16  # This limit on a chain of owners bounds the work for one pod.
_SEPARATE_RUNS = ("CronJob", "ScaledJob")  # Their Jobs have nothing to do with one another.


class BatchJob(Struct, frozen=True, gc=False):
    """A Kubernetes Job is the link between its pods and whoever made it."""

    key: str  # The key is its UID.
    owner: Owner | None
    min_count: int = 0  # Volcano's users mark the Job, and not its pods.
    controller: Controller | None = None  # This part changes with its status.


class Lineage(NamedTuple):
    """A lineage is what a pod's marks and owners say of whom it belongs with."""

    group: str  # A pod with no relatives is a group of one, which its children would join.
    parent: str | None  # This is the UID of the nearest pod among its owners.
    run: str | None  # A pod with no relatives is a run of one. A service's replica has none.
    is_independent: bool  # It waits for no member of its group, and no pod waits for it.


class _Owners(NamedTuple):
    makers: list[Pod]  # These are the pods among a pod's owners, the nearest first.
    chain: list[str]  # These are the keys of the pod and its owners. The last may name a group.
    ends_in_workflow: bool = False


def read_batch_job(job: ControllerObject) -> BatchJob:
    owner = owner_of(job.metadata)
    owner = None if owner and owner.kind in _SEPARATE_RUNS else owner
    return BatchJob(job.metadata.uid, owner, marked_minimum(job.metadata).pods, read_job(job))


def stated_minimum(pod: Pod, jobs: Mapping[str, BatchJob]) -> int:
    """Return the minimum that a mark states on the pod, or else on its Job."""
    job = jobs.get(pod.owner.uid) if pod.owner else None
    return pod.min_count or (job.min_count if job else 0)


def lineage_of(pod: Pod, pods: Mapping[str, Pod], jobs: Mapping[str, BatchJob]) -> Lineage:
    """Follow the pod's owners to find its group, its parent and its run. `pods` is keyed by title.

    The nearest mark on the way up names the group. If there is none, the last owner does.
    """
    owners = _owners_of(pod, pods, jobs)
    makers = owners.makers
    return Lineage(
        group=pod.group or next((each.group for each in makers if each.group), owners.chain[-1]),
        parent=makers[0].uid if makers else None,
        run=None if pod.replica or pod.daemon else _run_of(pod, owners),
        is_independent=pod.independent and not makers and stated_minimum(pod, jobs) <= 1,
    )


def _run_of(pod: Pod, owners: _Owners) -> str:
    """Return the nearest run that an author has named, or else that of the pod's first maker.

    A service may make pods for ever, so what it makes is not joined through it.
    """
    line = [pod, *takewhile(lambda maker: not (maker.replica or maker.daemon), owners.makers)]
    for each in line:
        if each.own_run:
            return each.own_run
    last = owners.chain[-1]
    if services := owners.makers[len(line) - 1 :]:
        last = owners.chain[owners.chain.index(services[0].title) - 1]
    elif owners.ends_in_workflow:
        return last
    for each in reversed(line):
        if each.frameworks_run:
            return each.frameworks_run
    return line[-1].group or last


def _owners_of(pod: Pod, pods: Mapping[str, Pod], jobs: Mapping[str, BatchJob]) -> _Owners:
    makers: list[Pod] = []
    chain, owner = [pod.title], pod.owner
    while owner is not None and len(chain) <= LONGEST_CHAIN:
        if group := owners_group(owner.kind, owner.name):
            return _Owners(makers, [*chain, f"{pod.namespace}/{group}"], is_workflow(owner.kind))
        is_pod = owner.kind == "Pod"
        name = owner.name if is_pod else f"{owner.kind}/{owner.name}/{owner.uid}"
        link = f"{pod.namespace}/{name}"
        if link in chain:  # A circle has no last owner, and its pods must agree on a name.
            return _Owners(makers, [*chain, min(chain[chain.index(link) :])])
        chain.append(link)
        if not is_pod:
            owner = jobs[owner.uid].owner if owner.uid in jobs else None
        elif maker := pods.get(link):
            makers.append(maker)
            owner = maker.owner
        else:
            break
    return _Owners(makers, chain)
