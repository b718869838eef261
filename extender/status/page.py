"""The status page: what its template is given. Jinja escapes every name in it."""

from heapq import nsmallest
from typing import NamedTuple
from urllib.parse import urlencode

from flask import render_template, request

from extender.scheduling.extender import Extender
from extender.scheduling.metrics import FailOpen, Outcome
from extender.status import words
from extender.status.bars import SORTS, Choice, NodeList
from extender.status.explain.answer import explain
from extender.status.explain.gangs import what_the_gang_waits_for
from extender.status.gangs import waiting_gangs
from extender.status.learnt import busiest_templates
from extender.status.snapshot import Waiter
from extender.status.starts import Start, Untold, starts_of
from extender.status.survey import BY_HALVES, Size, Survey

DECISIONS = 9
OLDEST = 2  # Pods named for each size class.
KEPT_FOR = 5
GANGS = 5
TEMPLATES = 10
BAR_LETTERS = 85  # About as many fit along a node's bar.

_RANGES = {
    Size.HUGE: "over 1/2 of a node",
    Size.LARGE: "1/4 to 1/2",
    Size.MEDIUM: "1/8 to 1/4",
    Size.SMALL: "1/16 to 1/8",
    Size.TINY: "up to 1/16",
    Size.UNSIZED: "left to kube-scheduler",
    Size.UNPLACEABLE: "no node could hold it",
}
_IN_WORDS: dict[str, str] = {
    Outcome.NOT_OFFERED: "kube-scheduler offered other nodes",
    Outcome.NOT_SAMPLED: "the node was not in kube-scheduler's sample",
    Outcome.NEVER_OFFERED: "kube-scheduler never offered it",
    Outcome.NEVER_BOUND: "kube-scheduler never bound it",
    Outcome.BOUND_ELSEWHERE: "it was bound to another node",
    Outcome.REVOKED: "the room or the pod went away",
    FailOpen.UNSYNCED: "the extender has no current view of the cluster",
    FailOpen.STANDBY: "this replica is standing by",
    FailOpen.STOPPING: "the extender is stopping",
    FailOpen.BUSY: "the extender was too busy to answer in time",
    FailOpen.ERROR: "the extender met an internal error",
    FailOpen.DOUBT: "kube-scheduler knew better",
}


class Line(NamedTuple):
    """One size class of the queue."""

    size: Size
    range: str
    pods: int
    oldest: list[Waiter]


def render_page(extender: Extender) -> str:
    asked, survey = request.args, Survey(extender)
    search, page = asked.get("node", "").strip(), asked.get("page", 1, int)
    choice = Choice(search, asked.get("sort", ""), asked.get("resource", ""), page)
    nodes = NodeList(extender, survey, choice)
    namespace, _, name = asked.get("pod", "").strip().rpartition("/")
    lines = [
        Line(size, _RANGES[size], len(pods), nsmallest(OLDEST, pods, key=lambda w: w.arrival))
        for size, pods in survey.queue.items()
        if pods or size in BY_HALVES
    ]
    arrivals = [w.arrival for line in lines if line.size != Size.UNPLACEABLE for w in line.oldest]
    kept = survey.plans.kept_for.keys()
    gang_count, gangs = waiting_gangs(extender, survey.plans, GANGS)
    with extender.reading():
        templates = busiest_templates(extender.durations, TEMPLATES)
    return render_template(
        "status.html",
        settings=extender.settings,
        failing_open=extender.why_open(),
        snapshot=survey.snapshot,
        oldest=min(arrivals, default=None),
        used=survey.utilisation(),
        kept=survey.free_share(kept),
        stranded=survey.free_share(survey.stranded - kept),
        kept_for=survey.kept_most(KEPT_FOR),
        gang_count=gang_count,
        gangs=[(gang, what_the_gang_waits_for(gang)) for gang in gangs],
        lines=lines,
        starts=_starts(extender, survey, lines),
        templates=templates,
        nodes=nodes,
        decisions=list(reversed(extender.journal.recent.copy()))[:DECISIONS],
        answer=explain(extender, namespace or "default", name) if name else None,
        sorts=SORTS,
        sizes=BY_HALVES,
        words=words,
        in_words=lambda reason: _IN_WORDS.get(reason, reason.removeprefix("snugfit: ")),
        link=_link,
        holds=lambda share, label: share * BAR_LETTERS >= len(label) + 1.5,
    )


def _starts(extender: Extender, survey: Survey, lines: list[Line]) -> dict[str, Start]:
    """Of the pods that the queue names, by UID."""
    placeable = [w for line in lines if line.size != Size.UNPLACEABLE for w in line.oldest]
    starts = starts_of(extender, survey.snapshot, [waiter.job for waiter in placeable])
    told = {waiter.pod.uid: start for waiter, start in zip(placeable, starts, strict=True)}
    return {w.pod.uid: told.get(w.pod.uid, Untold.NO_NODE) for line in lines for w in line.oldest}


def _link(**changes: object) -> str:
    """This page with other arguments. It is relative, so that it works behind any proxy."""
    known = {key: request.args.get(key) for key in ("node", "sort", "resource", "page", "pod")}
    return "?" + urlencode({key: value for key, value in (known | changes).items() if value})
