"""Read a window of time from Prometheus into a timeline, and say what it could not show."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from math import ceil

import click
from msgspec.structs import replace

from extender.recording.notes import Skipped
from extender.recording.prometheus import series as metrics
from extender.recording.prometheus.client import Prometheus, TooMuchError
from extender.recording.prometheus.clusters import OneCluster
from extender.recording.prometheus.matchers import Matcher
from extender.recording.prometheus.names import ROLE_PREFIX, is_guessed
from extender.recording.prometheus.node_times import NodeTimes
from extender.recording.prometheus.nodes import NodeReader
from extender.recording.prometheus.pages import Pages
from extender.recording.prometheus.pods import PodReader
from extender.recording.prometheus.pool_choice import PoolChoice, forms_of
from extender.recording.prometheus.scrapes import GAP, Scrapes
from extender.recording.prometheus.unseen import LABELS_FLAG, Unseen
from extender.recording.timeline import Timeline
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import format_time
from snugfit_common.recording import Recording
from snugfit_common.wording import counted, notice, some

SECONDS_BETWEEN_LINES = 15

_NEEDED = (metrics.PHASE, metrics.INFO, metrics.REQUESTS)
_WITHOUT_LABELS = "choose the pool with --taint KEY=VALUE or --node-name 'gpu-*'"


@dataclass(frozen=True)
class Request:
    """This is what a user asks to be recorded from a Prometheus."""

    prometheus: Prometheus
    start: int
    end: int
    matchers: Sequence[Matcher]
    pool: PoolChoice
    priorities: Mapping[str, int]
    our_names: Sequence[str]

    def noted_in(self, recording: Recording) -> Recording:
        """Add what was asked for, so that a verdict can ask for more of the same."""
        return replace(
            recording,
            match=tuple(map(str, self.matchers)),
            taint=tuple(self.pool.taints),
            node_name=tuple(self.pool.patterns),
            priority=tuple(f"{name}={value}" for name, value in self.priorities.items()),
            scheduler_name=tuple(self.our_names),
        )


class Reader:
    def __init__(self, request: Request, timeline: Timeline, skipped: Skipped) -> None:
        self._request, self._timeline = request, timeline
        self._pages = Pages(request.prometheus, request.matchers)
        self._scrapes, self._nodes = Scrapes(), NodeReader(timeline, skipped)
        self._node_times = NodeTimes(timeline, self._scrapes)
        self._pods = PodReader(
            timeline, skipped, self._nodes, self._scrapes, request.priorities, request.our_names
        )
        timeline.includes = request.pool.includes

    def read(self) -> list[str]:
        """Fill the timeline, and return the notices of what could not be seen."""
        timeline, scrapes = self._timeline, self._scrapes
        try:
            self._check_that_labels_are_exported()
            self._read_pages()
            self._check_that_there_is_an_exporter()
            alive = self._pages.alive_at(scrapes.times[-1] + 0.001, ceil(GAP * scrapes.interval))
        except TooMuchError as error:
            raise self._pages.too_much(error) from None
        self._pods.finish(alive)
        self._node_times.finish()
        self._check_the_metrics()
        self._check_the_pool()
        timeline.heard_until = int(scrapes.times[-1]) * SECOND
        timeline.gaps += [(int(start) * SECOND, int(end) * SECOND) for start, end in scrapes.gaps]
        # The order of lives settles ties, and that in which they ended would tell the future.
        timeline.lives = dict(sorted(timeline.lives.items(), key=lambda item: item[1].pod.title))
        notices = [*self._about_the_window(), *self._about_names()]
        for what, line in self._unseen():
            timeline.unseen.append(what)
            notices.append(line)
        return notices

    def _read_pages(self) -> None:
        start, end = self._request.start, self._request.end
        one_cluster = OneCluster(self._request.matchers)
        with _progress(end - start) as advance:
            for page in self._pages.between(start, end):
                one_cluster.check(page)
                self._scrapes.add(page.scrapes)
                if page.scrapes.times:
                    self._timeline.began = int(self._scrapes.times[0]) * SECOND
                    self._nodes.add(page)
                    self._node_times.add(page)
                    self._pods.add(page)
                advance(page.end - page.start)

    def _check_that_labels_are_exported(self) -> None:
        """Refuse a selector that cannot work before the long reading, and not after it."""
        pages, end = self._pages, self._request.end
        keys = [each.key for each in self._timeline.selector]
        needs_labels = not all(key.startswith(ROLE_PREFIX) for key in keys)
        has_nodes = pages.has(metrics.ALLOCATABLE, end)  # As the first query, it is a quick one.
        if needs_labels and has_nodes and not pages.has(metrics.NODE_LABELS, end):
            raise InputError(
                f"--selector needs the nodes' labels, which are not exported; {_WITHOUT_LABELS}, "
                f"or {Unseen.NODE_LABELS.cure}"
            )

    def _check_that_there_is_an_exporter(self) -> None:
        request = self._request
        if not self._scrapes.times:
            cure = "check that it scrapes kube-state-metrics, and keeps data for that time"
            if request.matchers:
                cure = "check --match, which all of the exporter's series must meet"
            raise InputError(
                f"{request.prometheus.url} has no series of kube-state-metrics, such as "
                f"{metrics.PHASE}, from {_when(request.start)} to {_when(request.end)}; {cure}"
            )

    def _check_the_metrics(self) -> None:
        if missing := [metric for metric in _NEEDED if metric not in self._pods.metrics]:
            cure = "check the exporter's --metric-denylist, and the scrape's relabellings"
            if self._request.matchers:
                cure = f"check --match, which all series must meet, or {_WITHOUT_LABELS}"
            raise InputError(f"a recording needs {', '.join(missing)}, and none was found; {cure}")

    def _check_the_pool(self) -> None:
        timeline, nodes = self._timeline, self._nodes
        if timeline.nodes or not (timeline.selector or any(self._request.pool)):
            return
        if not timeline.outside:
            raise InputError(f"no pool can be chosen, since {metrics.ALLOCATABLE} was not found")
        taints = sorted({forms_of(taint)[0] for taint in nodes.taints})
        found = [f"their names are {some(sorted(timeline.outside))}"]
        found.append(f"their taints are {some(taints)}" if taints else "they have no taints")
        for key in (each.key for each in timeline.selector):
            values = sorted({labels[key] for labels in nodes.labels.values() if key in labels})
            absent = f"none has the label {key!r}, or kube-state-metrics lacks {LABELS_FLAG}"
            found.append(f"their label {key!r} is {some(values)}" if values else absent)
        raise InputError(f"none of the nodes is in the pool that you chose: {'; '.join(found)}")

    def _about_the_window(self) -> Iterator[str]:
        request, scrapes = self._request, self._scrapes
        first, last, slack = scrapes.times[0], scrapes.times[-1], GAP * scrapes.interval
        yield f"read {format_time(last - first)}, from {_when(first)} to {_when(last)}"
        if first - request.start > slack:
            yield (
                f"there is no data for the first {format_time(first - request.start)}; Prometheus "
                "keeps only as much as its --storage.tsdb.retention.time and .size allow"
            )
        if request.end - last > slack:
            yield f"there is no data for the last {format_time(request.end - last)}"

    def _about_names(self) -> Iterator[str]:
        for key in (each.key for each in self._timeline.selector):
            if not any(key in labels for labels in self._nodes.labels.values()):
                yield f"--selector: no node has the label {key!r}, or else it is not exported"
        jobs = (life.pod.requests for life in self._timeline.lives.values())
        if names := sorted(filter(is_guessed, {name for requests in jobs for name in requests})):
            yield f"the exporter hides the punctuation of resources, so {some(names)} is a guess"
        if strangers := sorted(self._pods.strangers):
            yield f"some pods name {some(strangers)}; if that is snugfit, add --scheduler-name"

    def _unseen(self) -> Iterator[tuple[str, str]]:
        """Yield each thing that could not be seen, with the notice that tells of it."""
        lacks, pods = self._pods.lacks.copy(), self._pods
        every = lacks[Unseen.NODE_AFFINITY]
        if not pods.has_marks:  # The exporter may have the metric, with none of our labels.
            lacks[Unseen.LABELS] = every
        lacks[Unseen.NODE_LABELS] = len(self._nodes.allocatable.keys() - self._nodes.labelled)
        for lack in filter(lacks.get, Unseen):
            whose = counted(lacks[lack], "node" if lack is Unseen.NODE_LABELS else "pod")
            if lack is Unseen.PRIORITIES:
                whose += f" of {some(sorted(pods.unknown_classes))}"
            yield lack.what, f"unseen: {lack.what} ({whose}): {lack.consequence}; {lack.cure}"
        scrape = format_time(self._scrapes.interval)
        risk = f"one that is deleted within {scrape} of its creation may fall between two scrapes"
        cure = "shorten the exporter's scrape_interval, or keep finished pods for longer"
        yield "short pods", f"unseen: short pods: {risk}; {cure}"
        for warning in self._request.prometheus.warnings:
            yield "parts of answers", f"unseen: parts of answers: the server warned: {warning}"


@contextmanager
def _progress(seconds: int) -> Iterator[Callable[[int], None]]:
    """Show how much has been read: by a bar on a terminal, and by a line now and then in a log."""
    if sys.stderr.isatty():
        with click.progressbar(length=seconds, label="Reading", file=sys.stderr) as bar:
            yield bar.update
        return
    done, told = 0, time.monotonic()

    def advance(more: int) -> None:
        nonlocal done, told
        done += more
        if time.monotonic() - told >= SECONDS_BETWEEN_LINES:
            notice(f"{done / seconds:.0%} has been read")
            told = time.monotonic()

    yield advance


def _when(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%d %H:%M UTC")
