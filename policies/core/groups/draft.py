"""A draft is a plan in the making. It knows what its members leave for the others."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from policies.core.amounts import Amounts, fits, minus, plus
from policies.core.groups.gang import ORDER, Plan, Role
from policies.core.model import Job, Node
from policies.core.ties import Ties, nobody

Rooms = Mapping[Node, Amounts]


class PackingResult(NamedTuple):
    """This is how an attempt to plan a gang ended."""

    plan: Plan | None = None
    is_impossible: bool = False  # It is proved that no plan exists. Otherwise one may.


class Company:
    """This counts the members in each domain, for the breeds that they bar or draw."""

    def __init__(self) -> None:
        self._barred = Counter[tuple[int, str, str | None]]()
        self._drawn = Counter[tuple[int, str, str | None]]()
        self._drawn_anywhere = Counter[int]()

    def count(self, ties: Ties, node: Node, change: int = 1) -> bool:
        """Count a member in or out. Say whether it draws others to a new domain."""
        for breed, key in ties.bars:
            if (value := ties.value_of(node.name, key)) is not None:
                self._barred[breed, key, value] += change
        is_new = False
        for breed, key in ties.draws:
            if (value := ties.value_of(node.name, key)) is not None:
                is_new |= not self._drawn[breed, key, value]
                self._drawn[breed, key, value] += change
                self._drawn_anywhere[breed] += change
        return is_new

    def bars(self, ties: Ties, node: Node) -> bool:
        barred = self._barred.get
        return any(barred((ties.breed, key, ties.value_of(node.name, key))) for key in ties.away)

    def draws(self, ties: Ties, node: Node) -> bool:
        """Say whether the members, and the pods that were there before, satisfy an affinity."""
        domains = ((key, ties.value_of(node.name, key)) for key in ties.near)
        return all(each in ties.hosts or self._drawn.get((ties.breed, *each)) for each in domains)

    def leads_astray(self, ties: Ties, node: Node, breeds: Container[int]) -> bool:
        """Say whether a pod there would draw one of these breeds away from its members' domain."""
        drawn = ((b, key, ties.value_of(node.name, key)) for b, key in ties.draws if b in breeds)
        return any(each[2] is not None and not self._drawn.get(each) for each in drawn)

    def admits(self, ties: Ties, node: Node) -> bool:
        """Say whether kube-scheduler would bind a member there, after those that are counted."""
        is_first = ties.may_be_first and not self._drawn_anywhere[ties.breed]
        return not self.bars(ties, node) and (is_first or self.draws(ties, node))


class Draft:
    def __init__(self, rooms: Rooms) -> None:
        self.plan: Plan = {}
        self.left = dict(rooms)
        self.company = Company()
        self._roles: list[Role] = []  # It has one entry for each member of the plan.

    def has_place(self, role: Role, node: Node) -> bool:
        """Leave aside whether the members that the role follows will be near."""
        if not (fits(role.request, self.left[node]) and role.allows(node)):
            return False
        return role.ties is None or not self.company.bars(role.ties, node)

    def add(self, job: Job, role: Role, node: Node) -> None:
        self.plan[job], self.left[node] = node, minus(self.left[node], job.request)
        self._roles.append(role)
        if role.ties:
            self.company.count(role.ties, node)

    def cut_to(self, members: int) -> None:
        """Take the latest members out again."""
        while len(self.plan) > members:
            (job, node), role = self.plan.popitem(), self._roles.pop()
            self.left[node] = plus(self.left[node], job.request)
            if role.ties:
                self.company.count(role.ties, node, -1)


def ties_by_job(roles: Iterable[Role]) -> dict[Job, Ties]:
    return {job: role.ties for role in roles if role.ties for job in role.jobs}


def shut_by(plan: Plan, names: tuple[str, ...], nodes: Iterable[Node]) -> set[Node]:
    """Return the nodes on which one of these waiting pods would spoil the members' plan.

    It may clash with them. Or they follow their like, and would have to follow it elsewhere.
    """
    neighbours = next(filter(None, (job.neighbours for job in plan)), None)
    if neighbours is None:
        return set()
    ties = neighbours.ties_of((*names, *(job.name for job in plan)), nobody)
    company, theirs = Company(), {ties[name] for name in names}
    if not any(each.away or each.draws for each in theirs):
        return set()
    for job, node in plan.items():
        company.count(ties[job.name], node)
    adrift = {ties[job.name].breed for job in plan if ties[job.name].may_be_first}
    return {
        node
        for node in nodes
        if any(company.bars(t, node) or company.leads_astray(t, node, adrift) for t in theirs)
    }


def stranded(plan: Plan, ties: Mapping[Job, Ties]) -> list[Job]:
    """Return the members that their ties would keep from being bound as planned.

    kube-scheduler binds one pod at a time: the oldest that it can.
    """
    tied = sorted(filter(ties.__contains__, plan), key=ORDER)
    return stranded_in_turn({job: plan[job] for job in tied}, ties)


def stranded_in_turn(plan: Plan, ties: Mapping[Job, Ties], first: Job | None = None) -> list[Job]:
    """Return them if they are tried in the plan's order, but for one that must be bound `first`."""
    waiting = sorted(plan, key=lambda job: job is not first)
    company, at = Company(), 0
    while at < len(waiting):
        its_ties, node = ties[waiting[at]], plan[waiting[at]]
        if its_ties.allow(node.name) and company.admits(its_ties, node):
            del waiting[at]
            if company.count(its_ties, node):
                at = 0
        elif waiting[at] is first:
            break
        else:
            at += 1
    return waiting
