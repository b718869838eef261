"""Tell which nodes a pod may use, whatever other pods run there.

Selectors, required node affinity, taints, cordons, volumes and claims decide the nodes.
kube-scheduler has the last word, and knows more, such as how many volumes a node takes.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from extender.kube.schema import LabelSelector, PodSpec, Requirement, Taint, Term, Toleration
from policies.core.errors import InputError

Selector = tuple[Requirement, ...]

CORDON = Taint("node.kubernetes.io/unschedulable", effect="NoSchedule")


class Constraints(NamedTuple):
    labels: tuple[tuple[str, str], ...] = ()
    terms: tuple[Term, ...] | None = None  # One term must match, unless this is None.
    tolerations: tuple[Toleration, ...] = ()
    volumes: tuple[tuple[Term, ...], ...] = ()  # For each volume, one term must match.
    pins: tuple[tuple[Term, ...], ...] = ()  # So too for each ResourceClaim that is allocated.
    claimed: tuple[str, ...] = ()  # Only DRA can supply these. `NodeInfo.allows` checks that.

    def allow(self, name: str, labels: Mapping[str, str], taints: tuple[Taint, ...]) -> bool:
        places = *self.volumes, *self.pins
        return (
            all(labels.get(key) == value for key, value in self.labels)
            and (self.terms is None or any(_term_matches(t, name, labels) for t in self.terms))
            and all(any(_tolerates(t, taint) for t in self.tolerations) for taint in taints)
            and all(any(_term_matches(t, name, labels) for t in each) for each in places)
        )


def constraints_of(spec: PodSpec) -> Constraints:
    affinity = spec.affinity.node_affinity if spec.affinity else None
    required = affinity.required_during_scheduling_ignored_during_execution if affinity else None
    return _shared(
        tuple(sorted(spec.node_selector.items())) if spec.node_selector else (),
        (required.node_selector_terms or ()) if required else None,
        spec.tolerations or (),
    )


_shared = lru_cache(maxsize=4096)(Constraints)


def selector_of(selector: LabelSelector) -> Selector:
    labels = sorted((selector.match_labels or {}).items())
    equalities = (Requirement(key, "In", (value,)) for key, value in labels)
    return *equalities, *(selector.match_expressions or ())


def matches(selector: Selector, labels: Mapping[str, str]) -> bool:
    return all(_meets(requirement, labels.get(requirement.key)) for requirement in selector)


def _term_matches(term: Term, name: str, labels: Mapping[str, str]) -> bool:
    expressions, fields = term.match_expressions or (), term.match_fields or ()
    return (
        bool(expressions or fields)  # An empty term matches no node.
        and matches(expressions, labels)
        and matches(fields, {"metadata.name": name})
    )


def _meets(requirement: Requirement, value: str | None) -> bool:
    values = requirement.values or ()
    match requirement.operator:
        case "In":
            return value in values
        case "NotIn":
            return value not in values
        case "Exists":
            return value is not None
        case "DoesNotExist":
            return value is None
        case "Gt" | "Lt":
            return len(values) == 1 and _compares(value, requirement.operator, values[0])
    return True  # We leave a newer operator to kube-scheduler.


def _tolerates(toleration: Toleration, taint: Taint) -> bool:
    if toleration.effect not in ("", taint.effect) or toleration.key not in ("", taint.key):
        return False
    if toleration.operator in ("Gt", "Lt"):
        return _compares(taint.value, toleration.operator, toleration.value)
    return toleration.operator not in ("", "Equal") or toleration.value == taint.value


def _compares(left: str | None, operator: str, right: str) -> bool:
    try:
        return int(left or "") > int(right) if operator == "Gt" else int(left or "") < int(right)
    except ValueError:
        return False


_CLAUSE = re.compile(
    r"\s*(?:!\s*(?P<absent>[\w./-]+)|(?P<key>[\w./-]+)"
    r"(?:\s*(?P<sign>==|=|!=)\s*(?P<value>[\w.-]*)|\s+(?P<set>in|notin)\s*\((?P<values>[\w.,\s-]*)\))?)"
    r"\s*(?:,|$)",
    re.ASCII,
)


def parse_selector(text: str) -> Selector:
    """Parse a label selector as kubectl's `-l` takes it."""
    selector, at, text = [], 0, text.strip()
    while at < len(text):
        clause = _CLAUSE.match(text, at)
        if not clause:
            raise InputError(
                f"cannot read the label selector at {text[at:]!r}; "
                "write it as for kubectl, such as pool=batch or 'zone in (a,b),!spot'"
            )
        at = clause.end()
        if clause["absent"]:
            selector.append(Requirement(clause["absent"], "DoesNotExist"))
        elif clause["sign"] or clause["set"]:
            operator = "NotIn" if clause["sign"] == "!=" or clause["set"] == "notin" else "In"
            values = (clause["value"] or clause["values"] or "").split(",")
            selector.append(Requirement(clause["key"], operator, tuple(map(str.strip, values))))
        else:
            selector.append(Requirement(clause["key"], "Exists"))
    return tuple(selector)
