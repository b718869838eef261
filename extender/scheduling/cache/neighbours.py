"""This turns the rules of waiting pods, and the pods that are there, into the core's `Ties`.

The pods that are there are the bound ones of any scheduler and on any node, terminating or not, and
those for which we have reserved room. `policies.core.ties.Neighbours` describes what the core asks.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache

from msgspec.structs import replace

from extender.kube.objects.pod_rules import NO_RULES, NamespaceInfo, PodRules, PodTerm
from extender.kube.objects.pods import Pod
from extender.scheduling.cache.breeds import Breed, breeds_of, selections_of
from extender.scheduling.cache.residents import Residents
from policies.core.model import AllowedNodes
from policies.core.ties import NODE, Domain, HasLeft, Ties, nobody

GANGS = 1024  # The breeds of so many gangs are kept, and the ties of so many breeds.
LONE_BREEDS = 32  # So many lists of nodes are kept for the members that start alone.


class LiveNeighbours:
    def __init__(
        self,
        bound: Mapping[str, Pod],
        namespaces: Mapping[str, NamespaceInfo],
        is_running: Callable[[str], bool],
    ) -> None:
        """`is_running` says whether a bound pod is one of the cluster's jobs."""
        self.version = 0
        self._bound, self._is_running = bound, is_running
        self._residents = Residents(bound, namespaces)
        self._waiting: dict[str, Pod] = {}
        self._their_rules = Counter[PodRules]()
        # Waiting gangs keep the pods that these terms select, and that are below these priorities,
        # from their room.
        self._bans = Counter[tuple[PodTerm, int]]()
        self._bans_of: dict[str, set[tuple[PodTerm, int]]] = {}
        self._node_labels: dict[str, Mapping[str, str]] = {}  # Nodes outside the pool count too.
        self._breeds = lru_cache(GANGS)(self._find_breeds)
        self._kept_ties = lru_cache(GANGS)(self._ties)
        self._open_to = lru_cache(LONE_BREEDS)(self._find_open)

    # The cache and the pool report facts.

    def set_node(self, name: str, labels: Mapping[str, str]) -> None:
        if labels != self._node_labels.get(name):
            self._node_labels[name] = labels
            self.note_change()

    def remove_node(self, name: str) -> None:
        self._node_labels.pop(name, None)
        self.note_change()

    def note_namespaces_changed(self) -> None:
        self._residents.keep_selections(())
        self.note_change(of_breeds=True)

    def see_waiting(self, pod: Pod) -> None:
        known, self._waiting[pod.uid] = self._waiting.get(pod.uid), pod
        if known is None:
            if pod.rules is not NO_RULES:
                self._their_rules[pod.rules] += 1
        elif known.labels != pod.labels:
            if reserved := self._residents.reserved.get(pod.uid):
                self.note_start(pod.uid, reserved.node)
            self.note_change(of_breeds=True)

    def see_member(self, pod: Pod, above: int) -> None:
        """Note the rules of a waiting member, whose room is kept below this priority.

        A member that follows its like would also follow a stranger that looks like it.
        """
        near = pod.rules.near if self._residents.selects(pod.rules.near, pod) else ()
        self._set_bans(pod.uid, {(term, above) for term in (*pod.rules.away, *near)})

    def _set_bans(self, uid: str, bans: set[tuple[PodTerm, int]]) -> None:
        before = self._bans_of.pop(uid, set())
        if bans:
            self._bans_of[uid] = bans
        for ban in bans ^ before:
            self._bans[ban] += 1 if ban in bans else -1
            if self._bans[ban] == (ban in bans):  # This member is its first, or was its last.
                self._residents.changed_terms.add(ban[0])
            if not self._bans[ban]:
                del self._bans[ban]

    def drop_waiting(self, uid: str) -> None:
        """Call it after `add_bound` for a pod that has been bound."""
        self.note_end(uid)
        self._set_bans(uid, set())
        if (rules := self._waiting.pop(uid).rules) is not NO_RULES:
            self._their_rules[rules] -= 1
            if not self._their_rules[rules]:
                del self._their_rules[rules]
                wanted = (terms for each in self._their_rules for terms in selections_of(each))
                self._residents.keep_selections(wanted)

    def add_bound(self, pod: Pod) -> None:
        reserved = self._residents.reserved.get(pod.uid)
        is_as_reserved = reserved and (reserved.node, reserved.labels) == (pod.node, pod.labels)
        if reserved and is_as_reserved and not reserved.nominated:
            del self._residents.reserved[pod.uid]  # It is filed already, and nothing has changed.
        else:
            self.note_end(pod.uid)
            self._file(self._residents.add, pod)

    def remove_bound(self, pod: Pod) -> None:
        self._file(self._residents.remove, pod)

    def note_start(self, name: str, node: str) -> None:
        if name in self._waiting and name not in self._bound:
            self.note_end(name)
            pod = self._residents.reserved[name] = replace(self._waiting[name], node=node)
            self._file(self._residents.add, pod)

    def note_end(self, name: str) -> None:
        if pod := self._residents.reserved.pop(name, None):
            self._file(self._residents.remove, pod)

    def end_reservations(self) -> None:
        for name in list(self._residents.reserved):
            self.note_end(name)

    def note_change(self, of_breeds: bool = False) -> None:
        self.version += 1
        self._kept_ties.cache_clear()
        self._open_to.cache_clear()
        if of_breeds:
            self._breeds.cache_clear()

    # These answer the extender.

    def keeps_away(self, pod: Pod) -> bool:
        """Say whether a pod that is there has required anti-affinity to this one."""
        return bool(self._residents.terms_against(pod))

    def could_shut_out_a_gang(self, pod: Pod) -> bool:
        """Say whether a waiting gang that the pod must make way for has a rule about it."""
        selects = self._residents.selects
        return any(pod.priority < above and selects((term,), pod) for term, above in self._bans)

    def take_newly_concerned(self) -> Callable[[Pod], bool] | None:
        """Return a test for the pods of which those two may now say something else."""
        residents = self._residents
        terms, residents.changed_terms = residents.changed_terms, set()
        return (lambda pod: any(residents.selects((t,), pod) for t in terms)) if terms else None

    def ties_alone(self, uid: str, has_left: HasLeft = nobody) -> Ties:
        """Return the ties of a waiting pod that starts with no other."""
        return self.ties_of((uid,), has_left)[uid]

    def open_to(self, uid: str, allowed: AllowedNodes) -> frozenset[str]:
        """Return those of such a pod's nodes that its ties allow. Like pods share the answer."""
        return self._open_to(self.ties_alone(uid), allowed)

    # These answer the core.

    def ties_of(
        self, members: tuple[str, ...], has_left: HasLeft, still_draws: bool = False
    ) -> Mapping[str, Ties]:
        breeds = self._breeds(members)
        # Any other test may say something else next time, though nothing has changed here.
        find = self._kept_ties if has_left in (nobody, self.is_job) else self._ties
        ties = {breed: find(breed, has_left, still_draws) for breed in dict.fromkeys(breeds)}
        return dict(zip(members, map(ties.__getitem__, breeds), strict=True))

    def around(self, members: tuple[str, ...]) -> Mapping[str, str]:
        pods: list[Pod] = []
        for breed in dict.fromkeys(self._breeds(members)):
            pods += (pod for _, pod in self._repelling(breed))
            pods += self._drawing(breed.rules.near)
        return {pod.uid: pod.node for pod in pods}

    def drawing(self, member: str) -> Iterable[str]:
        near = self._waiting[member].rules.near
        pods = self._drawing(near)
        return (p.uid for p in pods if any(self.value_of(p.node, t.key) is not None for t in near))

    def clashing(self, places: Mapping[str, str]) -> set[str]:
        nodes: dict[Breed, list[str]] = {}
        for breed, node in zip(self._breeds(tuple(places)), places.values(), strict=True):
            nodes.setdefault(breed, []).append(node)
        names = set()
        for breed, theirs in nodes.items():
            repelling = list(self._repelling(breed))
            taken = self._domains((key, n) for key in {k for k, _ in repelling} for n in theirs)
            names |= {p.uid for key, p in repelling if (key, self.value_of(p.node, key)) in taken}
        return names

    def is_job(self, name: str) -> bool:
        return name in self._residents.reserved or self._is_running(name)

    def value_of(self, node: str, key: str) -> str | None:
        labels = self._node_labels.get(node)
        return None if labels is None else node if key == NODE else labels.get(key)

    def _file(self, change: Callable[[Pod], bool], pod: Pod) -> None:
        terms = self._residents.term_count
        if change(pod):
            self.note_change(of_breeds=terms != self._residents.term_count)

    def _find_breeds(self, members: tuple[str, ...]) -> list[Breed]:
        return breeds_of([self._waiting[uid] for uid in members], self._residents)

    def _find_open(self, ties: Ties, allowed: AllowedNodes) -> frozenset[str]:
        return frozenset(filter(ties.allow, self._node_labels if allowed is None else allowed))

    def _ties(self, breed: Breed, has_left: HasLeft, still_draws: bool) -> Ties:
        near = tuple(sorted({term.key for term in breed.rules.near}))
        drawing = (p for p in self._drawing(breed.rules.near) if still_draws or not has_left(p.uid))
        shut = self._domains((k, p.node) for k, p in self._repelling(breed) if not has_left(p.uid))
        return Ties(
            breed=breed.number,
            value_of=self.value_of,
            away=tuple(sorted({key for key, _ in shut} | {key for _, key in breed.bars})),
            shut=shut,
            bars=frozenset(breed.bars),
            near=near,
            hosts=self._domains((key, pod.node) for pod in drawing for key in near),
            follows=frozenset(breed.follows),
            draws=frozenset(breed.draws),
        )

    def _drawing(self, near: tuple[PodTerm, ...]) -> Iterable[Pod]:
        """A pod that has preempted draws nobody until it is bound, which may take minutes."""
        pods = self._residents.selected_by(near) if near else ()
        return (pod for pod in pods if not pod.nominated or pod.uid in self._bound)

    def _repelling(self, breed: Breed) -> Iterator[tuple[str, Pod]]:
        """Yield each pod that keeps the breed away, with the key by which it does."""
        residents = self._residents
        for term in breed.rules.away:
            yield from ((term.key, pod) for pod in residents.selected_by((term,)))
        for term in breed.against:
            yield from ((term.key, pod) for pod in residents.holders_of(term))
        for port in breed.rules.ports:
            yield from ((NODE, pod) for pod in residents.clashing_with(port))

    def _domains(self, keys_and_nodes: Iterable[tuple[str, str]]) -> frozenset[Domain]:
        values = ((key, self.value_of(node, key)) for key, node in set(keys_and_nodes))
        return frozenset((key, value) for key, value in values if value is not None)
