"""Whom a running pod keeps away. Its required anti-affinity binds pods that state none."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from extender.kube.constraints import Selector, matches
from extender.kube.schema import PodAffinityTerm, PodSpec, Requirement


class Repulsion(NamedTuple):
    selector: Selector
    namespaces: tuple[str, ...] | None  # None: perhaps any, since we do not watch namespaces.

    def repels(self, namespace: str, labels: Mapping[str, str]) -> bool:
        in_scope = self.namespaces is None or namespace in self.namespaces
        return in_scope and matches(self.selector, labels)


def repulsions_of(spec: PodSpec, namespace: str) -> tuple[Repulsion, ...]:
    anti = spec.affinity.pod_anti_affinity if spec.affinity else None
    terms = anti.required_during_scheduling_ignored_during_execution if anti else None
    return tuple(_repulsion(t, namespace) for t in terms or () if t.label_selector is not None)


def _repulsion(term: PodAffinityTerm, namespace: str) -> Repulsion:
    assert term.label_selector is not None
    labels = sorted((term.label_selector.match_labels or {}).items())
    selector = (
        *(Requirement(key, "In", (value,)) for key, value in labels),
        *(term.label_selector.match_expressions or ()),
    )
    namespaces = term.namespaces or (namespace,)
    return _shared(selector, namespaces if term.namespace_selector is None else None)


_shared = lru_cache(maxsize=4096)(Repulsion)
