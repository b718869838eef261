"""The API's amounts by name, as a cluster's tuples. The pod count is the last resource."""

from extender.facts import Machine, Pod
from extender.pod_requests import Requests
from extender.settings import Settings
from policies.core.amounts import NO_POD_LIMIT, PODS, Amounts


def as_amounts(resources: tuple[str, ...], requests: Requests, pods: int = 1) -> Amounts:
    return *[requests.get(name, 0) for name in resources[:-1]], pods


def allocatable_of(resources: tuple[str, ...], machine: Machine) -> Amounts:
    return as_amounts(resources, machine.allocatable, machine.allocatable.get(PODS, NO_POD_LIMIT))


def job_request(resources: tuple[str, ...], settings: Settings, pod: Pod) -> Amounts | None:
    """None if the policy has no say: the pod has no size, or wants what no node lists."""
    known = settings.has_size(pod) and all(name in resources for name in pod.requests)
    return as_amounts(resources, pod.requests) if known else None
