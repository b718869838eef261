"""This file chooses the resources that the policy counts, and turns API amounts into its tuples."""

from collections.abc import Iterable

from extender.kube.objects.dra.classes import ANY_CLASS
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.requests import Requests
from extender.scheduling.settings import Settings
from policies.core.amounts import MEMORY, NO_POD_LIMIT, PODS, Amounts, is_device, resource_order

MOST_EXPECTED = 8  # Anyone can make up a resource, and each new one costs a rebuild.


class Resources:
    """A resource that no pod of ours wants is left out, or every node would look nearly free.

    Devices count even so, to keep them from being stranded before the first pod asks for one.
    """

    def __init__(self, spares_devices: bool) -> None:
        self._spares_devices = spares_devices
        self.counted = resource_order([MEMORY, PODS])
        self._wanted: set[str] = set()
        self._expected: set[str] = set()  # No node has listed these, but a new one may.
        self._on_some_node: set[str] = set()
        self._on_every_node: set[str] | None = None

    def note_wanted(self, requests: Requests) -> None:
        if not self._wanted.issuperset(requests):
            self._wanted.update(requests)
            self._recount()

    def expect(self, requests: Requests, uncounted: Iterable[str]) -> None:
        """Count resources that no node lists yet, so that a pod can queue for a new node."""
        names = self._expected.union(requests).difference(self._on_some_node, uncounted)
        if names != self._expected and len(names) <= MOST_EXPECTED:
            self._expected = names
            self._recount()

    def trim(self, waiting: Iterable[Requests]) -> None:
        """Cease to expect what no pod waits for, if that may be needed to expect something else."""
        if len(self._expected) > MOST_EXPECTED // 2:
            self._expected &= {name for requests in waiting for name in requests}
            self._recount()

    def note_node(self, allocatable: Requests) -> None:
        self._on_some_node.update(allocatable)
        self._expected.difference_update(allocatable)
        every = self._on_every_node
        self._on_every_node = set(allocatable) if every is None else every.intersection(allocatable)
        self._recount()

    def _recount(self) -> None:
        names = (r for r in self._on_some_node if r in self._wanted or self._is_device(r))
        self.counted = resource_order([MEMORY, PODS, *names, *self._expected])

    def _is_device(self, name: str) -> bool:
        # A driver also publishes such things as NVIDIA's channels, which few pods ever claim.
        is_scarce = name not in (self._on_every_node or ()) and not name.startswith(ANY_CLASS)
        return is_device(name, sets_nodes_apart=is_scarce and self._spares_devices)


def as_amounts(resources: tuple[str, ...], requests: Requests, pods: int = 1) -> Amounts:
    """Return the API's amounts as a cluster's tuple. The pod count is the last resource."""
    return *[requests.get(name, 0) for name in resources[:-1]], pods


def allocatable_of(resources: tuple[str, ...], info: NodeInfo) -> Amounts:
    return as_amounts(resources, info.allocatable, info.allocatable.get(PODS, NO_POD_LIMIT))


def job_request(resources: tuple[str, ...], settings: Settings, pod: Pod) -> Amounts | None:
    """Return the pod's request, or None if it has no size or wants what no node lists."""
    known = settings.has_size(pod) and all(map(resources.__contains__, pod.requests))
    return as_amounts(resources, pod.requests) if known else None
