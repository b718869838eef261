"""Tell the timeline which nodes there were at each step of a page."""

from collections import defaultdict
from collections.abc import Iterable

from extender.kube.objects.nodes import HOSTNAME
from extender.kube.schema import Metadata, NodeObject, NodeSpec, NodeStatus, Taint
from extender.recording.node_lives import SeenNode
from extender.recording.notes import Skipped
from extender.recording.prometheus import series as metrics
from extender.recording.prometheus.names import (
    ROLE_PREFIX,
    NodeLabelNames,
    resource_named,
    sanitised,
)
from extender.recording.prometheus.pages import Page
from extender.recording.prometheus.series import label, labels_under, metric_of, number
from extender.recording.seen import read_seen_node
from extender.recording.timeline import Timeline
from policies.core.amounts import SECOND
from policies.core.errors import InputError

_State = tuple[str, frozenset[Taint], bool]  # This is a node's name, its taints and its cordon.


class NodeReader:
    def __init__(self, timeline: Timeline, skipped: Skipped) -> None:
        self._timeline, self._skipped = timeline, skipped
        self._names = NodeLabelNames(each.key for each in timeline.selector)
        # A device is missing from a node as it starts and stops, so this is the most that it had.
        self.allocatable = defaultdict[str, dict[str, float]](dict)
        self.labels = defaultdict[str, dict[str, str]](dict)
        self.labelled: set[str] = set()  # The exporter gave more of these nodes than their roles.
        self.taints: set[Taint] = set()
        self._every_label: set[tuple[str, str]] = set()
        self._unreadable: set[str] = set()

    def add(self, page: Page) -> None:
        for series in page.allocatable:
            if resource := resource_named(label(series, "resource")):
                amounts = self.allocatable[label(series, "node")]
                amounts[resource] = max(amounts.get(resource, 0), number(series))
        self._add_labels(page)
        infos: dict[_State, SeenNode | None] = {}
        for time, states in sorted(_states_by_time(page).items()):
            infos |= {state: self._read(*state) for state in states if state not in infos}
            listed = [info for state in states if (info := infos[state])]
            # A point tells of the step before it, and a node must not seem to outlast its daemons.
            self._timeline.list_nodes(listed, (int(time) - page.step) * SECOND)

    def selector_of(self, sanitised_selector: dict[str, str], node: str) -> dict[str, str]:
        """Return the part of a pod's selector that the nodes' exported labels can answer."""
        wanted = {self._names.of(name): value for name, value in sanitised_selector.items()}
        if node:
            return dict(wanted.items() & self.labels.get(node, {}).items())
        if HOSTNAME in next(reversed(self.labels.values()), ()):  # Then all labels are exported.
            return wanted
        return dict(wanted.items() & self._every_label)

    def _add_labels(self, page: Page) -> None:
        for series in page.node_labels:
            node = label(series, "node")
            labels = self.labels[node]
            if metric_of(series) == metrics.ROLE:
                # A role's value is not told. It is usually empty, which a series cannot show.
                key = self._names.of(sanitised(ROLE_PREFIX + label(series, "role")))
                labels.setdefault(key, "")
                self._timeline.guessed_labels.add(key)
            for name, value in labels_under("label_", series).items():
                labels[self._names.of(name)] = value
                self.labelled.add(node)
                if not self._names.is_certain(name):
                    self._timeline.guessed_labels.add(self._names.of(name))
            self._every_label.update(labels.items())

    def _read(self, name: str, taints: frozenset[Taint], is_cordoned: bool) -> SeenNode | None:
        self.taints |= taints
        found = NodeObject(
            Metadata(name=name, labels=dict(self.labels.get(name, ()))),
            NodeSpec(is_cordoned, in_order(taints)),
            NodeStatus(dict(self.allocatable.get(name, ()))),
        )
        try:
            return read_seen_node(found)
        except InputError as error:
            if name not in self._unreadable:
                self._unreadable.add(name)
                self._skipped.add("a node in Prometheus", name, str(error))
            return None


def in_order(taints: Iterable[Taint]) -> tuple[Taint, ...]:
    return tuple(sorted(taints, key=repr))


def _states_by_time(page: Page) -> dict[float, list[_State]]:
    present = defaultdict[float, list[str]](list)
    taints = defaultdict[tuple[float, str], frozenset[Taint]](frozenset)
    cordoned: set[tuple[float, str]] = set()
    for series in page.node_states:
        node, metric = label(series, "node"), metric_of(series)
        taint = Taint(*(label(series, part) for part in ("key", "value", "effect")))
        for time, _ in series.values:
            if metric == metrics.TAINT:
                taints[time, node] |= {taint}
            elif metric == metrics.CORDONED:
                cordoned.add((time, node))
            elif metric == metrics.ALLOCATABLE:
                present[time].append(node)
    none = frozenset[Taint]()
    return {
        time: [(node, taints.get((time, node), none), (time, node) in cordoned) for node in nodes]
        for time, nodes in present.items()
    }
