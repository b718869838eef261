"""A node is cut down here to what scheduling needs."""

from collections.abc import Iterable
from sys import intern

from msgspec import Struct

from extender.kube.objects.constraints import CORDON, Constraints
from extender.kube.objects.requests import Requests, amounts_of
from extender.kube.schema import NodeObject, Taint
from policies.core.errors import InputError

HOSTNAME = "kubernetes.io/hostname"


class NodeInfo(Struct, frozen=True, gc=False):
    """This is a node as the API has it. A policy's `Node` is what is left of it for our pods."""

    name: str
    allocatable: Requests
    labels: dict[str, str]
    taints: tuple[Taint, ...]  # These keep pods off. A cordon is among them.
    from_dra: tuple[str, ...] = ()  # We have added these resources to its allocatable.

    def allows(self, constraints: Constraints) -> bool:
        if constraints.claimed and self.has_a_plugin_for(constraints.claimed):
            return False
        return constraints.allow(self.name, self.labels, self.taints)

    def has_a_plugin_for(self, resources: Iterable[str]) -> bool:
        """Say whether a device plugin lists one of these. No claim can have such devices."""
        return any(each in self.allocatable and each not in self.from_dra for each in resources)

    def could_hold(self, requests: Iterable[tuple[str, int]], constraints: Constraints) -> bool:
        """Say whether a pod may use the node, and would fit it if it was empty."""
        fits = all(amount <= self.allocatable.get(resource, 0) for resource, amount in requests)
        return fits and self.allows(constraints)


def read_node(node: NodeObject) -> NodeInfo:
    if not node.metadata.name:
        raise InputError("a node needs metadata.name")
    taints = [taint for taint in node.spec.taints or () if taint.effect != "PreferNoSchedule"]
    return NodeInfo(
        name=intern(node.metadata.name),
        allocatable=amounts_of(node.status.allocatable),
        labels=node.metadata.labels or {},
        taints=(*taints, CORDON) if node.spec.unschedulable else tuple(taints),
    )
