"""Finds the nodes that constraints allow without asking each, as every pod's may be its own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_

from extender.kube.constraints import Constraints, matches
from extender.kube.objects import NodeInfo
from extender.kube.schema import Requirement, Taint, Term

NodeSet = int  # One bit for each node, in order of name.

_Values = dict[str, dict[str, NodeSet]]  # The nodes with each value of each key.


class NodeIndex:
    def __init__(self, nodes: Iterable[NodeInfo]) -> None:
        self._nodes = sorted(nodes, key=lambda info: info.name)
        self._every = (1 << len(self._nodes)) - 1
        self._by_name = {info.name: 1 << place for place, info in enumerate(self._nodes)}
        self._by_label: _Values = defaultdict(lambda: defaultdict(int))
        self._by_taints: dict[tuple[Taint, ...], NodeSet] = defaultdict(int)
        self._allowed: dict[Constraints, NodeSet] = {}
        for info in self._nodes:
            self._by_taints[info.taints] |= self.named(info.name)
            for key, value in info.labels.items():
                self._by_label[key][value] |= self.named(info.name)

    def named(self, name: str) -> NodeSet:
        return self._by_name.get(name, 0)

    def members(self, nodes: NodeSet) -> Iterator[NodeInfo]:
        bits = f"{nodes:b}"[::-1]
        place = -1
        while (place := bits.find("1", place + 1)) >= 0:
            yield self._nodes[place]

    def allowed_by(self, constraints: Constraints) -> NodeSet:
        if constraints not in self._allowed:
            self._allowed[constraints] = self._find(constraints)
        return self._allowed[constraints]

    def _find(self, constraints: Constraints) -> NodeSet:
        tolerant = Constraints(tolerations=constraints.tolerations)
        found = union(
            nodes for taints, nodes in self._by_taints.items() if tolerant.allow("", {}, taints)
        )
        for key, value in constraints.labels:
            found &= self._by_label[key].get(value, 0)
        for terms in (constraints.terms, *constraints.volumes):
            if terms is not None:
                found &= union(map(self._matching, terms))
        return found

    def _matching(self, term: Term) -> NodeSet:
        found = self._every if term.match_expressions or term.match_fields else 0
        for requirement in term.match_expressions or ():
            found &= self._meeting(requirement, self._by_label)
        for requirement in term.match_fields or ():
            found &= self._meeting(requirement, {"metadata.name": self._by_name})
        return found

    def _meeting(self, requirement: Requirement, values: _Values) -> NodeSet:
        key, by_value = requirement.key, values.get(requirement.key, {})
        if requirement.operator in ("In", "NotIn"):  # Its key may have a value for each node.
            named = union(by_value.get(value, 0) for value in requirement.values or ())
            return named if requirement.operator == "In" else self._every & ~named
        cases = [({key: value}, nodes) for value, nodes in by_value.items()]
        cases.append(({}, self._every & ~union(by_value.values())))
        return union(nodes for labels, nodes in cases if matches((requirement,), labels))


def union(sets: Iterable[NodeSet]) -> NodeSet:
    return reduce(or_, sets, 0)
