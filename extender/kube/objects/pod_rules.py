"""A pod's rules say which pods it must be near, and which it cannot be near.

They are its required pod affinity and anti-affinity and its host ports, read as kube-scheduler's
plugins `InterPodAffinity` and `NodePorts` read them. The API server has already put a term's
`matchLabelKeys` into its selector, and made host ports of all the ports of a `hostNetwork` pod.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from extender.kube.objects.constraints import Selector, matches, selector_of
from extender.kube.schema import Named, PodAffinity, PodAffinityTerm, PodSpec

ANY_ADDRESS = "0.0.0.0"


class NamespaceInfo(Struct, frozen=True, gc=False):
    key: str
    labels: dict[str, str]


def read_namespace(found: Named) -> NamespaceInfo:
    return NamespaceInfo(found.metadata.name, found.metadata.labels or {})


class PodTerm(NamedTuple):
    """A term selects some pods, and says by which label of the nodes they count as near."""

    key: str
    selector: Selector | None  # None selects no pod, and an empty one selects all.
    namespaces: tuple[str, ...]
    namespace_selector: Selector | None  # It adds to `namespaces`.

    def selects(
        self, namespace: str, labels: Mapping[str, str], known: Mapping[str, NamespaceInfo]
    ) -> bool:
        """A namespace that is not `known` is taken to match."""
        if namespace not in self.namespaces:
            if self.namespace_selector is None:
                return False
            if namespace in known and not matches(self.namespace_selector, known[namespace].labels):
                return False
        return self.selector is not None and matches(self.selector, labels)

    @property
    def clue(self) -> tuple[str, str] | None:
        """Return a label that every selected pod has. The last is often the most telling."""
        for each in reversed(self.selector or ()):
            if each.operator == "In" and each.values and len(each.values) == 1:
                return each.key, each.values[0]
        return None


class HostPort(NamedTuple):
    protocol: str
    number: int
    address: str

    def clashes_with(self, other: "HostPort") -> bool:
        addresses = {self.address, other.address}
        return self[:2] == other[:2] and (len(addresses) == 1 or ANY_ADDRESS in addresses)


class PodRules(NamedTuple):
    near: tuple[PodTerm, ...] = ()  # Only a pod that all of these select counts.
    away: tuple[PodTerm, ...] = ()
    ports: tuple[HostPort, ...] = ()

    @property
    def in_words(self) -> str:
        if self.near or self.away:
            return "it has required pod affinity or anti-affinity"
        return "it asks for a host port" if self.ports else ""


NO_RULES = PodRules()


def rules_of(spec: PodSpec, namespace: str) -> PodRules:
    ports, affinity = _host_ports(spec), spec.affinity
    near = _terms(affinity.pod_affinity, namespace) if affinity else ()
    away = _terms(affinity.pod_anti_affinity, namespace) if affinity else ()
    return _shared_rules(near, away, ports) if near or away or ports else NO_RULES


_shared_rules = lru_cache(maxsize=4096)(PodRules)


def _terms(affinity: PodAffinity | None, namespace: str) -> tuple[PodTerm, ...]:
    terms = affinity.required_during_scheduling_ignored_during_execution if affinity else None
    return tuple(_term(term, namespace) for term in terms or ())


def _term(term: PodAffinityTerm, namespace: str) -> PodTerm:
    pods, namespaces = term.label_selector, term.namespace_selector
    return PodTerm(
        term.topology_key,
        None if pods is None else selector_of(pods),
        term.namespaces or ((namespace,) if namespaces is None else ()),
        None if namespaces is None else selector_of(namespaces),
    )


def _host_ports(spec: PodSpec) -> tuple[HostPort, ...]:
    """An init container holds its ports only if it is a sidecar."""
    containers = spec.containers or ()
    if spec.init_containers:
        containers += tuple(c for c in spec.init_containers if c.restart_policy == "Always")
    ports = [
        HostPort(port.protocol or "TCP", port.host_port, port.host_ip or ANY_ADDRESS)
        for container in containers
        for port in container.ports or ()
        if port.host_port > 0
    ]
    return tuple(ports)
