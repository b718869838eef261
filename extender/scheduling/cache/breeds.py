"""This sorts a gang's members into breeds, and works out how the breeds concern one another.

Members' labels differ, by an index for one. Those that no rule tells apart are of one breed.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from extender.kube.objects.pod_rules import PodRules, PodTerm
from extender.kube.objects.pods import Pod
from extender.scheduling.cache.residents import Residents, Terms
from policies.core.ties import NODE

ALOOF = -1  # The breeds that concern no member share this number, so that few roles are made.


@dataclass(eq=False)
class Breed:
    """`Ties` says what the last three fields mean."""

    number: int
    rules: PodRules
    against: frozenset[PodTerm]  # These terms of the residents' anti-affinity select it.
    bars: set[tuple[int, str]] = field(default_factory=set)
    follows: set[int] = field(default_factory=set)
    draws: set[tuple[int, str]] = field(default_factory=set)


def selections_of(rules: PodRules) -> Iterator[Terms]:
    """Yield the sets of terms that each select some pods. Affinity's terms count only together."""
    if rules.near:
        yield rules.near
    yield from ((term,) for term in rules.away)


def breeds_of(members: Sequence[Pod], residents: Residents) -> list[Breed]:
    """Return the breed of each member."""
    each_rules = dict.fromkeys(pod.rules for pod in members)
    selections = list(dict.fromkeys(t for rules in each_rules for t in selections_of(rules)))
    breeds: dict[object, Breed] = {}
    selected = defaultdict[Terms, list[Breed]](list)
    result = []
    for pod in members:
        selected_by = tuple(at for at, t in enumerate(selections) if residents.selects(t, pod))
        against = residents.terms_against(pod)
        if (key := (pod.rules, against, selected_by)) not in breeds:
            breeds[key] = Breed(len(breeds), pod.rules, against)
            for at in selected_by:
                selected[selections[at]].append(breeds[key])
        result.append(breeds[key])
    _relate(Counter(result), selected)
    return result


def _relate(breeds: Counter[Breed], selected: defaultdict[Terms, list[Breed]]) -> None:
    by_port = defaultdict[tuple[str, int], list[Breed]](list)
    for breed in breeds:
        for other in selected[breed.rules.near]:
            breed.follows.add(other.number)
            other.draws.update((breed.number, term.key) for term in breed.rules.near)
        for term in breed.rules.away:
            for other in selected[term,]:
                _part(breed, other, term.key)
        for port in breed.rules.ports:
            by_port[port[:2]].append(breed)
            for other in by_port[port[:2]]:
                if any(map(port.clashes_with, other.rules.ports)):
                    _part(breed, other, NODE)
    for breed in breeds:
        # A port keeps a breed's own members apart, which is nothing to a lone one.
        if breeds[breed] == 1 and breed.bars == {(breed.number, NODE)}:
            breed.bars.clear()
        if not (breed.bars or breed.draws or breed.rules.near):
            breed.number = ALOOF


def _part(one: Breed, other: Breed, key: str) -> None:
    one.bars.add((other.number, key))
    other.bars.add((one.number, key))
