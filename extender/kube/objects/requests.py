"""Count what a pod holds of its node, as kube-scheduler does.

The reference is `PodRequests` in k8s.io/component-helpers. Amounts are added in billionths and
rounded up once, at the end.
"""

from collections.abc import Callable
from functools import lru_cache

from extender.kube.schema import (
    Container,
    ContainerStatus,
    PodObject,
    PodSpec,
    PodStatus,
    Quantities,
    ResourceRequirements,
)
from policies.core.amounts import CPU, MEMORY
from policies.core.errors import InputError
from snugfit_common.quantity import parse_nanos, round_up

Requests = dict[str, int]  # Equal pods share one of these, so it is never changed.
Nanos = dict[str, int]


def pod_requests(pod: PodObject) -> Requests:
    spec, status = pod.spec, pod.status
    resize = status.condition("PodResizePending")
    if resize is None and (plain := _plain_requests(spec, status)) is not None:
        return amounts_of(plain)
    infeasible = resize is not None and resize.reason == "Infeasible"
    allocated, actuated = status.allocated_resources, _requests(status.resources)

    # While a pod is resized, it holds the most of what it wants, was granted and really has.
    if allocated is not None and actuated is not None:
        views = [_nanos(allocated), _nanos(actuated)]
    else:
        views = _container_statuses(pod, infeasible)
    if not infeasible:
        views.append(_combine(spec, lambda container: _requests(container.resources)))
    total = _most(*views)

    pod_level = _nanos(_requests(spec.resources))
    if any(map(_may_be_pod_level, pod_level)):
        if status.resources is not None:
            pod_level = _most({} if infeasible else pod_level, _nanos(allocated), _nanos(actuated))
        total |= {name: amount for name, amount in pod_level.items() if _may_be_pod_level(name)}

    return _rounded(tuple(_sum(total, _nanos(spec.overhead)).items()))


def pod_limits(spec: PodSpec) -> Requests:
    """Return the pod's limits. Only an explanation needs them, so odd ones count as none."""
    try:
        total = _combine(spec, lambda each: each.resources.limits if each.resources else None)
        total |= _nanos(spec.resources.limits if spec.resources else None)
        return _rounded(tuple(total.items()))
    except InputError:
        return {}


def amounts_of(quantities: Quantities) -> Requests:
    return _rounded(tuple(_nanos(quantities).items()))


def _plain_requests(spec: PodSpec, status: PodStatus) -> Quantities:
    """Return the requests of a pod's only container, if nothing else counts. Most pods are so."""
    containers = spec.containers or ()
    if len(containers) != 1 or spec.init_containers or spec.overhead or spec.resources:
        return None
    wanted = _requests(containers[0].resources)
    reports: tuple[PodStatus | ContainerStatus, ...] = status, *(status.container_statuses or ())
    for report in reports:
        if report.allocated_resources not in (None, wanted):
            return None
        if _requests(report.resources) not in (None, wanted):
            return None
    return None if status.init_container_statuses else wanted


def _container_statuses(pod: PodObject, infeasible: bool) -> list[Nanos]:
    """Return the pod's total by what its containers were granted, and by what they really have."""
    statuses = [*(pod.status.init_container_statuses or ()), *(pod.status.container_statuses or ())]
    if not statuses:
        return []
    granted = {s.name: s.allocated_resources for s in statuses if s.allocated_resources is not None}
    real = granted | {s.name: r for s in statuses if (r := _requests(s.resources)) is not None}

    def total(known: dict[str, dict[str, str | int | float]]) -> Nanos:
        return _combine(
            pod.spec, lambda c: known.get(c.name, None if infeasible else _requests(c.resources))
        )

    return [total(granted)] if real == granted else [total(granted), total(real)]


def _combine(spec: PodSpec, wanted_by: Callable[[Container], Quantities]) -> Nanos:
    """Return the most that the pod's containers want at once.

    Containers and sidecars run together. An init container runs with the sidecars before it.
    """
    sidecars: Nanos = {}
    peaks = []
    for container in spec.init_containers or ():
        with_sidecars = _sum(sidecars, _nanos(wanted_by(container)))
        if container.restart_policy == "Always":
            sidecars = with_sidecars
        else:
            peaks.append(with_sidecars)
    running = sidecars
    for container in spec.containers or ():
        running = _sum(running, _nanos(wanted_by(container)))
    return _most(running, *peaks)


def _requests(resources: ResourceRequirements | None) -> Quantities:
    return resources.requests if resources else None


def _nanos(quantities: Quantities) -> Nanos:
    return {name: parse_nanos(str(text)) for name, text in quantities.items()} if quantities else {}


def _sum(a: Nanos, b: Nanos) -> Nanos:
    return a | {name: a.get(name, 0) + amount for name, amount in b.items()} if a and b else a or b


def _most(*views: Nanos) -> Nanos:
    most: Nanos = {}
    for view in views:
        for name, amount in view.items():
            if amount >= most.get(name, 0):
                most[name] = amount
    return most


def _may_be_pod_level(name: str) -> bool:
    return name in (CPU, MEMORY) or name.startswith("hugepages-")


@lru_cache(maxsize=4096)
def _rounded(nanos: tuple[tuple[str, int], ...]) -> Requests:
    return {name: round_up(name, amount) for name, amount in nanos if amount}
