"""The status page shows the nodes, the runs, the queue and the latest decisions.

This module works out what its template is given. Jinja escapes every name in it.
"""

from collections.abc import Callable
from contextlib import suppress
from heapq import nsmallest
from typing import NamedTuple
from urllib.parse import urlencode

from flask import render_template, request

from extender.kube.objects.pods import Pod
from extender.scheduling.extender import Extender
from extender.scheduling.metrics import FailOpen, Outcome
from extender.scheduling.reasons import Standing
from extender.status import words
from extender.status.expectations import Start, Untold, busiest_templates, in_a_list, starts_of
from extender.status.explain.explanation import Explanation
from extender.status.explain.gang_details import what_the_gang_waits_for
from extender.status.explain.lookup import explain
from extender.status.explain.overview import Overview, Progress
from extender.status.explain.overviews import overview
from extender.status.explain.question import About, Question, questions
from extender.status.gangs import waiting_gangs
from extender.status.runs import RunReader
from extender.status.snapshot import Room, Waiter
from extender.status.survey import BY_HALVES, Size, Survey
from policies.core.errors import InputError

DECISIONS = 9
OLDEST = 2  # This many pods are named for each size class.
KEPT_FOR = 5
GANGS = 5
RUNS = 8
TEMPLATES = 10
BAR_LETTERS = 85  # About this many letters fit along a node's bar.
PER_PAGE = 40
SKYLINE_COLUMNS = 120
SORTS = {"name": "By name", "emptiest": "Emptiest", "fullest": "Fullest", "kept": "Keeping room"}

_ASKED = "pod", "run"
_LOOSE = "Resource claims that several pods share, or that no running pod holds"
_RANGES = {
    Size.HUGE: "over 1/2 of a node",
    Size.LARGE: "1/4 to 1/2",
    Size.MEDIUM: "1/8 to 1/4",
    Size.SMALL: "1/16 to 1/8",
    Size.TINY: "up to 1/16",
    Size.UNSIZED: "left to kube-scheduler",
    Size.UNPLACEABLE: "fits no node of the pool",
}
_IN_WORDS: dict[str, str] = {
    Outcome.NOT_OFFERED: "kube-scheduler offered other nodes",
    Outcome.NOT_SAMPLED: "the node was not in kube-scheduler's sample",
    Outcome.NEVER_OFFERED: "kube-scheduler never offered it",
    Outcome.NEVER_BOUND: "kube-scheduler never bound it",
    Outcome.BOUND_ELSEWHERE: "it was bound to another node",
    Outcome.REFUSED: "the API server would not lift its gate",
    Outcome.REVOKED: "the room or the pod went away",
    FailOpen.UNSYNCED: "the extender has no current view of the cluster",
    FailOpen.STANDBY: "this replica is standing by",
    FailOpen.STOPPING: "the extender is stopping",
    FailOpen.BUSY: "the extender was too busy to answer in time",
    FailOpen.ERROR: "the extender met an internal error",
    FailOpen.DOUBT: "kube-scheduler knew better",
}


class QueueRow(NamedTuple):
    """A row shows the waiting pods of one size class."""

    size: Size
    range: str
    pods: int
    oldest: list[Waiter]


def render_page(extender: Extender) -> str:
    asked, survey = request.args, Survey(extender)
    search, page = asked.get("node", "").strip(), asked.get("page", 1, int)
    query = NodeQuery(search, asked.get("sort", ""), asked.get("resource", ""), page)
    nodes = NodeBars(extender, survey, query)
    runs = RunReader(extender, survey.snapshot)
    run_count, foremost = runs.foremost(RUNS)
    rows = [
        QueueRow(size, _RANGES[size], len(pods), nsmallest(OLDEST, pods, key=lambda w: w.arrival))
        for size, pods in survey.queue.items()
        if pods or size in BY_HALVES
    ]
    arrivals = [w.arrival for row in rows if row.size != Size.UNPLACEABLE for w in row.oldest]
    kept = survey.plans.kept_for.keys()
    gang_count, gangs = waiting_gangs(extender, survey.plans, GANGS)
    with extender.reading():
        templates = busiest_templates(extender.durations, TEMPLATES)
    return render_template(
        "status.html",
        settings=extender.settings,
        failing_open=extender.why_open(),
        snapshot=survey.snapshot,
        contention=survey.contention,
        oldest=min(arrivals, default=None),
        used=survey.utilisation(),
        kept=survey.free_share(kept),
        stranded=survey.free_share(survey.stranded - kept),
        kept_for=survey.kept_most(KEPT_FOR),
        gang_count=gang_count,
        gangs=[(gang, what_the_gang_waits_for(gang)) for gang in gangs],
        run_count=run_count,
        runs=foremost,
        rows=rows,
        starts=_starts(extender, survey, rows),
        templates=templates,
        nodes=nodes,
        decisions=list(reversed(extender.journal.recent.copy()))[:DECISIONS],
        answer=_answer(extender, asked.get("pod", "").strip(), asked.get("run", "")),
        sorts=SORTS,
        sizes=BY_HALVES,
        words=words,
        in_words=lambda reason: _IN_WORDS.get(reason, reason.removeprefix("snugfit: ")),
        link=_link,
        holds=lambda share, label: share * BAR_LETTERS >= len(label) + 1.5,
    )


def _answer(extender: Extender, typed: str, run: str) -> Explanation | Overview | None:
    """Answer about the `run` of a link, or about what was typed: a pod, or else a Job or a run."""
    if run:
        namespace, _, name = run.partition("/")
        return overview(extender, Question(About.RUN, namespace, name))
    namespace, _, name = typed.rpartition("/")
    if not name:
        return None
    answer = explain(extender, namespace or "default", name)
    if answer.state == Standing.UNKNOWN:
        with suppress(InputError):  # The command's forms work here too, such as job/NAME.
            asked = questions([typed], "")[-1]
            several = overview(extender, asked._replace(namespace=asked.namespace or "default"))
            if asked.about is not About.POD and several.state != Progress.UNKNOWN:
                return several
    return answer


def _starts(extender: Extender, survey: Survey, rows: list[QueueRow]) -> dict[str, Start]:
    """Return the expected start of each pod that the rows name, by its UID."""
    placeable = [w for row in rows if row.size != Size.UNPLACEABLE for w in row.oldest]
    starts = starts_of(extender, survey.snapshot, [waiter.job for waiter in placeable])
    told = {waiter.pod.uid: start for waiter, start in zip(placeable, starts, strict=True)}
    pods = (waiter.pod for row in rows for waiter in row.oldest)
    return {p.uid: in_a_list(told.get(p.uid, Untold.NO_NODE), p, survey.snapshot) for p in pods}


def _link(**changes: object) -> str:
    """Return a link to this page with other arguments. It is relative, to work behind a proxy."""
    known = {key: request.args.get(key) for key in ("node", "sort", "resource", "page", *_ASKED)}
    if not changes.keys().isdisjoint(_ASKED):  # The page answers one question at a time.
        known |= dict.fromkeys(_ASKED)
    return "?" + urlencode({key: value for key, value in (known | changes).items() if value})


class NodeQuery(NamedTuple):
    """A query holds what the page's address asks of the list of nodes."""

    search: str
    sort: str
    resource: str
    page: int


class Block(NamedTuple):
    """A block is a part of a node's bar, such as a pod. Its start and width are shares of it."""

    name: str
    title: str
    kind: str  # This is a size class, "other" or "unbound".
    amount: int
    start: float
    width: float


class Bar(NamedTuple):
    room: Room
    blocks: list[Block]
    pods: int
    used: float
    free: str
    kept_for: Pod | None
    note: str


class NodeBars:
    """This is one page of the nodes, each drawn as a bar with its pods inside."""

    def __init__(self, extender: Extender, survey: Survey, query: NodeQuery) -> None:
        self._survey, snapshot = survey, survey.snapshot
        self.resources = snapshot.resources[: snapshot.shared]
        resource = query.resource if query.resource in self.resources else self.resources[0]
        self._at = self.resources.index(resource)
        sort = query.sort if query.sort in SORTS else "name"
        rooms = [room for room in snapshot.rooms if query.search.lower() in room.name.lower()]
        rooms.sort(key=self._order(sort))
        self.matches = len(rooms)
        self.pages = max(1, -(-len(rooms) // PER_PAGE))
        self.query = NodeQuery(query.search, sort, resource, min(max(1, query.page), self.pages))
        self.skyline = self._skyline(rooms) if self.pages > 1 else []

        rooms = rooms[(self.query.page - 1) * PER_PAGE :][:PER_PAGE]
        with extender.reading() as cache:
            residents, reserved = cache.pool.residents, cache.reserved
            pods = [
                [*residents.get(r.name, {}).values(), *(t.pod for t in reserved.get(r.name, ()))]
                for r in rooms
            ]
        self.bars = list(map(self._bar, rooms, pods))

    def _order(self, sort: str) -> Callable[[Room], float]:
        """Return the sort key. Nodes that tie stay in order of name."""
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
        """Return how full the nodes are, fullest first, at even steps."""
        shares = sorted(map(self._used, rooms), reverse=True)
        columns = min(SKYLINE_COLUMNS, len(shares))
        return [shares[at * (len(shares) - 1) // (columns - 1)] for at in range(columns)]

    def _bar(self, room: Room, pods: list[Pod]) -> Bar:
        survey, resource = self._survey, self.query.resource
        has_size, whole = survey.snapshot.settings.has_size, room.allocatable[self._at]
        pods = [pod for pod in pods if whole and pod.requests.get(resource)]
        pods.sort(key=lambda pod: (has_size(pod), not pod.node, -pod.requests[resource]))
        loose = survey.snapshot.loose.get(room.name, {}).get(resource, 0)
        parts = [("claimed", _LOOSE, "other", loose)] if whole and loose else []
        parts += ((p.name, p.title, self._kind_of(p), p.requests[resource]) for p in pods)
        blocks, start = [], 0.0
        for name, title, kind, amount in parts:
            blocks.append(Block(name, title, kind, amount, start, amount / whole))
            start += amount / whole
        left = room.free[self._at]
        free = f"{words.amount(resource, left)} free" if left > 0 else "full" if whole else "none"
        notes = [taint.key.rpartition("/")[2] for taint in room.info.taints]
        if active := survey.plans.configurations.get(room.name):
            notes.append(words.configuration(active))
        kept_for = survey.plans.kept_for.get(room.name)
        return Bar(room, blocks, len(pods), min(1, start), free, kept_for, ", ".join(notes))

    def _kind_of(self, pod: Pod) -> str:
        snapshot = self._survey.snapshot
        if not pod.node:
            return "unbound"
        if not snapshot.settings.has_size(pod):
            return "other"
        return self._survey.size_of(snapshot.amounts(pod.requests))
