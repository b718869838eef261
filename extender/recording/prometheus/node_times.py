"""Date each node's coming and going to a scrape. The steps of its states are too long for that."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from extender.recording.node_lives import NodeLife
from extender.recording.prometheus import series as metrics
from extender.recording.prometheus.client import Series
from extender.recording.prometheus.pages import NODE_STEP, Page
from extender.recording.prometheus.scrapes import Scrapes
from extender.recording.prometheus.series import Target, label, metric_of, number, target_of
from extender.recording.timeline import Timeline
from policies.core.amounts import SECOND
from snugfit_common.duration import MAX_SECONDS

_Counts = dict[float, tuple[float, Target]]  # At each point, so many of a target's scrapes saw it.


@dataclass(slots=True)
class _Span:
    created: float  # It is 0 if that was not exported.
    first_seen: float
    last_seen: float


class NodeTimes:
    def __init__(self, timeline: Timeline, scrapes: Scrapes) -> None:
        self._timeline, self._scrapes = timeline, scrapes
        self._spans = defaultdict[str, list[_Span]](list)

    def add(self, page: Page) -> None:
        creations = defaultdict[str, dict[float, str]](dict)
        for series in page.node_states:
            if metric_of(series) == metrics.NODE_CREATED:
                creations[label(series, "node")].update(series.values)
        for name, counts in self._counts(page).items():
            spans = self._spans[name]
            for span in _spans_in(page, counts, creations[name]):
                if spans and self._goes_on(spans[-1], span, page.step):
                    spans[-1].last_seen = max(spans[-1].last_seen, span.last_seen)
                else:
                    spans.append(span)

    def finish(self) -> None:
        """Give the timeline these lives, in place of those that it has made of the steps."""
        by_name = self._timeline.node_lives.by_name
        by_name.clear()
        for name, spans in self._spans.items():
            successors = [each.created or each.first_seen for each in spans[1:]]
            by_name[name] = list(map(self._life, [name] * len(spans), spans, [*successors, 0]))

    def _counts(self, page: Page) -> dict[str, _Counts]:
        counts = defaultdict[str, _Counts](dict)
        for series in page.node_scrapes:
            if (name := label(series, "node")) in self._timeline.nodes:
                own, target = counts[name], target_of(series)
                for time, count in series.values:
                    if count.isdecimal() and int(count) > own.get(time, (0,))[0]:
                        own[time] = int(count), target
        return counts

    def _goes_on(self, earlier: _Span, later: _Span, step: int) -> bool:
        if earlier.created and later.created:
            return earlier.created == later.created
        is_in_a_gap = self._scrapes.soon_after(earlier.last_seen) is None
        return is_in_a_gap or later.first_seen - earlier.last_seen <= step

    def _life(self, name: str, span: _Span, successor: float) -> NodeLife:
        scrapes = self._scrapes
        created = span.created
        if not created and span.first_seen > scrapes.times[0] + scrapes.interval:
            created = span.first_seen - scrapes.interval / 2
        life = NodeLife(name, int(created) * SECOND or None, is_dated=bool(span.created))
        last_seen, missed = span.last_seen, scrapes.next_after(span.last_seen)
        # One of several exporters may be scraped a little later than the one that had the node.
        if successor or scrapes.times[-1] - last_seen > 0.9 * scrapes.interval:
            if successor and successor - last_seen < NODE_STEP:
                missed = max(successor, last_seen)  # Its last scrapes were counted as the other's.
            elif halfway := scrapes.soon_after(last_seen):
                last_seen = missed = halfway
            life.last_seen, life.missed = int(last_seen) * SECOND, int(missed) * SECOND
        return life


def _spans_in(page: Page, counts: _Counts, creations: dict[float, str]) -> Iterator[_Span]:
    """Yield a span for each row of steps that have the node, with one time of creation."""
    rows: list[list[float]] = []
    for time in sorted(counts):
        last = rows[-1][-1] if rows else 0
        if time - last > page.step or creations.get(time) != creations.get(last):
            rows.append([])
        rows[-1].append(time)
    for row in rows:
        created = number(Series({}, (row[0], creations.get(row[0], "0"))))
        created = created if created < MAX_SECONDS else 0
        first_seen = page.scrapes.first_of(*counts[row[0]], until=row[0])
        since = max(row[-1] - page.step, created)
        yield _Span(created, first_seen, page.scrapes.last_of(*counts[row[-1]], since))
