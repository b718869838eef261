"""The nodes of the status page: one page of them, each as a bar with its pods inside."""

from collections.abc import Callable
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.extender import Extender
from extender.status import words
from extender.status.snapshot import Room
from extender.status.survey import Survey

PER_PAGE = 40
SKYLINE_COLUMNS = 120
SORTS = {"name": "By name", "emptiest": "Emptiest", "fullest": "Fullest", "kept": "Keeping room"}


class Choice(NamedTuple):
    """What the address asks for."""

    search: str
    sort: str
    resource: str
    page: int


class Block(NamedTuple):
    pod: Pod
    kind: str  # A size class, or "other".
    bound: bool
    start: float  # Shares of the node.
    width: float


class Bar(NamedTuple):
    room: Room
    blocks: list[Block]
    used: float
    free: str
    kept_for: Pod | None
    note: str


class NodeList:
    def __init__(self, extender: Extender, survey: Survey, choice: Choice) -> None:
        self._survey, snapshot = survey, survey.snapshot
        self.resources = snapshot.resources[: snapshot.shared]
        resource = choice.resource if choice.resource in self.resources else self.resources[0]
        self._at = self.resources.index(resource)
        sort = choice.sort if choice.sort in SORTS else "name"
        rooms = [room for room in snapshot.rooms if choice.search.lower() in room.name.lower()]
        rooms.sort(key=self._order(sort))
        self.matches = len(rooms)
        self.pages = max(1, -(-len(rooms) // PER_PAGE))
        self.choice = Choice(choice.search, sort, resource, min(max(1, choice.page), self.pages))
        self.skyline = self._skyline(rooms) if self.pages > 1 else []

        rooms = rooms[(self.choice.page - 1) * PER_PAGE :][:PER_PAGE]
        with extender.reading() as cache:
            residents, reserved = cache.pool.residents, cache.assignments.reserved
            pods = [
                [*residents.get(r.name, {}).values(), *(t.pod for t in reserved.get(r.name, ()))]
                for r in rooms
            ]
        self.bars = list(map(self._bar, rooms, pods))

    def _order(self, sort: str) -> Callable[[Room], float]:
        """Ties stay in order of name."""
        orders: dict[str, Callable[[Room], float]] = {
            "name": lambda room: 0,
            "emptiest": lambda room: self._used(room) if room.allocatable[self._at] else 2,
            "fullest": lambda room: -self._used(room),
            "kept": lambda room: room.name not in self._survey.plans.kept_for,
        }
        return orders[sort]

    def _used(self, room: Room) -> float:
        whole = room.allocatable[self._at]
        return 1 - max(0, room.free[self._at]) / whole if whole else 0.0

    def _skyline(self, rooms: list[Room]) -> list[float]:
        """How full the nodes are, fullest first, at even steps."""
        shares = sorted(map(self._used, rooms), reverse=True)
        columns = min(SKYLINE_COLUMNS, len(shares))
        return [shares[at * (len(shares) - 1) // (columns - 1)] for at in range(columns)]

    def _bar(self, room: Room, pods: list[Pod]) -> Bar:
        survey, resource = self._survey, self.choice.resource
        has_size, whole = survey.snapshot.settings.has_size, room.allocatable[self._at]
        blocks, start = [], 0.0
        pods.sort(key=lambda pod: (has_size(pod), not pod.node, -pod.requests.get(resource, 0)))
        for pod in pods:
            if whole and (width := pod.requests.get(resource, 0) / whole):
                request = survey.snapshot.amounts(pod.requests)
                kind = survey.size_of(request) if has_size(pod) else "other"
                blocks.append(Block(pod, kind, bool(pod.node), start, width))
                start += width
        left = room.free[self._at]
        free = f"{words.amount(resource, left)} free" if left > 0 else "full" if whole else "none"
        notes = [taint.key.rpartition("/")[2] for taint in room.info.taints]
        if active := survey.plans.configurations.get(room.name):
            notes.append(words.configuration(active))
        kept_for = survey.plans.kept_for.get(room.name)
        return Bar(room, blocks, min(1, start), free, kept_for, ", ".join(notes))
