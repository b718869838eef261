"""Choose one fixed set of nodes to stand for a pool that may have changed all the time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from msgspec import structs

from extender.kube.objects.constraints import Constraints, matches
from extender.kube.objects.nodes import HOSTNAME, NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.requests import Requests
from extender.kube.schema import Requirement, Taint, Term
from extender.recording.notes import NodeNote, Tally
from extender.recording.seen import is_resource
from extender.recording.timeline import Life, Timeline
from policies.core.amounts import PODS

NodeSet = int  # A set has one bit for each node, in order of name.

_Values = dict[str, dict[str, NodeSet]]  # These are the nodes with each value of each key.


class NodeIndex:
    """This finds the nodes that constraints allow without asking each node, as pods are many."""

    def __init__(self, nodes: Iterable[NodeInfo]) -> None:
        self._nodes = sorted(nodes, key=lambda info: info.name)
        self._every = (1 << len(self._nodes)) - 1
        self._by_name = {info.name: 1 << place for place, info in enumerate(self._nodes)}
        self._by_label: _Values = defaultdict(lambda: defaultdict(int))
        self._by_taints: dict[tuple[Taint, ...], NodeSet] = defaultdict(int)
        self._allowed: dict[Constraints, NodeSet] = {}
        self._with_a_plugin_for = defaultdict[str, NodeSet](int)
        for info in self._nodes:
            for resource in info.allocatable:
                if info.has_a_plugin_for([resource]):
                    self._with_a_plugin_for[resource] |= self.named(info.name)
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
        for terms in (constraints.terms, *constraints.volumes, *constraints.pins):
            if terms is not None:
                found &= union(map(self._matching, terms))
        for resource in constraints.claimed:
            found &= ~self._with_a_plugin_for[resource]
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


class FixedPool:
    def __init__(self, timeline: Timeline, pods: Sequence[Pod], tally: Tally) -> None:
        self._timeline = timeline
        self._nodes = {name: timeline.nodes[name] for name in timeline.fullest}
        self._keep_the_irreplaceable(pods)
        self._index = NodeIndex(self._nodes.values())
        self.usable = (
            union(map(self.open_to, pods)) if pods else self._index.allowed_by(Constraints())
        )
        tally[NodeNote.OUTSIDE] = len(timeline.outside)
        tally[NodeNote.PASSING] = len(timeline.nodes) - len(self._nodes)
        tally[NodeNote.CLOSED] = len(self._nodes) - self.usable.bit_count()

    def open_to(self, pod: Pod) -> NodeSet:
        """Return the nodes that the pod may use.

        The one on which it really ran is always among them.
        """
        return self._index.allowed_by(pod.constraints) | self.node_of(pod)

    def node_of(self, pod: Pod) -> NodeSet:
        return self._index.named(pod.node)

    def is_closed(self, name: str) -> bool:
        """Say whether the node was there at the pool's largest, but no pod could use it."""
        return bool(self._index.named(name) & ~self.usable)

    def names_in(self, nodes: NodeSet) -> list[str]:
        return [info.name for info in self._index.members(nodes)]

    def capacities(
        self, daemons: Sequence[Life], others: Iterable[Life], since: int
    ) -> dict[str, Requests]:
        """Return what each node has left after its last daemons and the `others`' mean use."""
        end = self._timeline.end
        span = max(1, end - since)
        # These are amounts times time.
        taken: defaultdict[str, Counter[str]] = defaultdict(Counter)

        def take(pod: Pod, time: int) -> None:
            for resource, amount in (*pod.requests.items(), (PODS, 1)):
                taken[pod.node][resource] += amount * time

        # An autoscaler may evict a node's daemons well before it removes the node.
        until = dict(self._timeline.left_at)
        last_starts = {life.pod.node: life.started for life in sorted(daemons, key=_start)}
        for name, started in last_starts.items():
            if name in until and started:
                until[name] = min(until[name], started + 1)
        for life in daemons:
            if life.ended is None or life.ended >= until.get(life.pod.node, end):
                take(life.pod, span)
        for life in others:
            take(life.pod, max(0, (life.ended or end) - max(since, life.started or end)))
        return {
            name: {
                resource: max(0, amount - taken[name][resource] // span)
                for resource, amount in self._nodes[name].allocatable.items()
                if resource == PODS or is_resource(resource)
            }
            for name in self.names_in(self.usable)
        }

    def _keep_the_irreplaceable(self, pods: Iterable[Pod]) -> None:
        """Keep a passing node if it ran a pod that no other could, such as one with GPUs."""
        for pod in pods:
            passing = None if pod.node in self._nodes else self._timeline.nodes.get(pod.node)
            needs = pod.requests.items(), pod.constraints
            if passing and not any(node.could_hold(*needs) for node in self._nodes.values()):
                self._nodes[pod.node] = passing


def untied(life: Life) -> Life:
    """Free a pod from the nodes that it names. In a pool that grows, others take their places."""

    def freed(terms: tuple[Term, ...] | None) -> tuple[Term, ...] | None:
        named = (
            each.operator == "In" and each.key in (HOSTNAME, "metadata.name")
            for term in terms or ()
            for each in (*(term.match_expressions or ()), *(term.match_fields or ()))
        )
        return None if any(named) else terms

    own = life.pod.constraints
    constraints = own._replace(
        labels=tuple(pair for pair in own.labels if pair[0] != HOSTNAME),
        terms=freed(own.terms),
        volumes=tuple(terms for terms in own.volumes if freed(terms) is not None),
    )
    if constraints == own:
        return life
    return replace(life, pod=structs.replace(life.pod, constraints=constraints))


def _start(life: Life) -> int:
    return life.started or 0
