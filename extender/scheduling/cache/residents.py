"""This index finds the pods that are on a node, or have room there, by what rules ask of them.

Only pods that have anti-affinity or host ports are filed ahead of need. The pods that some terms
select are looked up once, and then kept up to date for as long as a waiting pod has those terms.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import chain
from typing import TypeVar

from extender.kube.objects.pod_rules import HostPort, NamespaceInfo, PodTerm
from extender.kube.objects.pods import Pod

Pods = dict[str, Pod]  # The key is the UID.
Terms = tuple[PodTerm, ...]
K = TypeVar("K", bound=Hashable)


class Residents:
    def __init__(self, bound: Mapping[str, Pod], namespaces: Mapping[str, NamespaceInfo]) -> None:
        self._bound, self._namespaces = bound, namespaces
        self.reserved: Pods = {}  # Each of these copies names the node on which it has room.
        self.changed_terms: set[PodTerm] = set()  # Each has gained its first pod, or lost its last.
        self._holders: dict[PodTerm, Pods] = {}  # These pods have this term of anti-affinity.
        self._terms_by_clue = defaultdict[tuple[str, str] | None, set[PodTerm]](set)
        self._by_port: dict[tuple[str, int], Pods] = {}
        self._selected: dict[Terms, Pods] = {}

    @property
    def term_count(self) -> int:
        return len(self._holders)

    def add(self, pod: Pod) -> bool:
        """File a pod, and say whether it may matter to a waiting one."""
        for term in pod.rules.away:
            if term not in self._holders:
                self._terms_by_clue[term.clue].add(term)
                self.changed_terms.add(term)
            self._holders.setdefault(term, {})[pod.uid] = pod
        for port in pod.rules.ports:
            self._by_port.setdefault(port[:2], {})[pod.uid] = pod
        matters = bool(pod.rules.away or pod.rules.ports)
        for terms, pods in self._selected.items():
            if self.selects(terms, pod):
                pods[pod.uid], matters = pod, True
        return matters

    def remove(self, pod: Pod) -> bool:
        """Take a pod out, and say whether it may have mattered to a waiting one."""
        for term in set(pod.rules.away):
            if _take_out(self._holders, term, pod):
                self.changed_terms.add(term)
                self._terms_by_clue[term.clue].remove(term)
                if not self._terms_by_clue[term.clue]:
                    del self._terms_by_clue[term.clue]
        for port in {port[:2] for port in pod.rules.ports}:
            _take_out(self._by_port, port, pod)
        was_selected = [pods.pop(pod.uid, None) for pods in self._selected.values()]
        return bool(pod.rules.away or pod.rules.ports) or any(was_selected)

    def selects(self, terms: Terms, pod: Pod) -> bool:
        return all(term.selects(pod.namespace, pod.labels, self._namespaces) for term in terms)

    def selected_by(self, terms: Terms) -> Iterable[Pod]:
        if terms not in self._selected:
            pods: Iterable[Pod] = chain(self._bound.values(), self.reserved.values())
            if clue := next(filter(None, (term.clue for term in terms)), None):
                pods = [pod for pod in pods if clue[1] in pod.labels.texts]  # This is quick.
            self._selected[terms] = {pod.uid: pod for pod in pods if self.selects(terms, pod)}
        return self._selected[terms].values()

    def keep_selections(self, wanted: Iterable[Terms]) -> None:
        if known := self._selected:
            self._selected = {terms: known[terms] for terms in wanted if terms in known}

    def terms_against(self, pod: Pod) -> frozenset[PodTerm]:
        """Return the residents' terms of anti-affinity that select a pod."""
        if not self._holders:
            return frozenset()
        clues = None, *zip(pod.labels, pod.labels.texts, strict=True)
        terms = (term for clue in clues for term in self._terms_by_clue.get(clue, ()))
        return frozenset(term for term in terms if self.selects((term,), pod))

    def holders_of(self, term: PodTerm) -> Iterable[Pod]:
        return self._holders.get(term, {}).values()

    def clashing_with(self, port: HostPort) -> Iterator[Pod]:
        pods = self._by_port.get(port[:2], {}).values()
        return (pod for pod in pods if any(map(port.clashes_with, pod.rules.ports)))


def _take_out(index: dict[K, Pods], key: K, pod: Pod) -> bool:
    """Take a pod out from under a key, and say whether it was the last."""
    del index[key][pod.uid]
    if is_last := not index[key]:
        del index[key]
    return is_last
