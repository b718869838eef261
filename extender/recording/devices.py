"""Devices that come through Dynamic Resource Allocation (DRA), which no node's capacity shows."""

from extender.kube.devices import dra_backed
from extender.kube.objects import Pod
from extender.recording.history import History


class UnseenDevices:
    def __init__(self, history: History) -> None:
        self._nodes, self._classes = history.nodes, history.referenced.device_classes
        # We may not have the DeviceClasses, but the pods that ran show what they supply.
        listed = {resource for node in self._nodes.values() for resource in node.allocatable}
        self._supplied: set[str] = set()
        for life in history.lives.values():
            self._supplied.update(life.pod.dra_resources, self._unlisted(life.pod) - listed)

    def of(self, pod: Pod) -> set[str]:
        """The extended resources that the pod got through a DeviceClass, or that it could get."""
        if pod.node in self._nodes:
            return self._unlisted(pod).union(pod.dra_resources)
        return self._supplied.intersection(pod.requests).union(
            dra_backed(pod.requests, self._classes)
        )

    def _unlisted(self, pod: Pod) -> set[str]:
        node = self._nodes.get(pod.node)
        return (
            {r for r in pod.requests if "/" in r and r not in node.allocatable} if node else set()
        )
