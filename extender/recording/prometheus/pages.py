"""Fetch what the exporter reported, a page of time after another, as long as the server can bear.

A raw sample for each scrape of each series would be far too many. So Prometheus reduces each series
to its last value in the page, or to a count of scrapes.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil

from extender.recording.prometheus import series as metrics
from extender.recording.prometheus.client import Prometheus, Series, TooMuchError
from extender.recording.prometheus.matchers import Matcher, one_of, selector
from extender.recording.prometheus.names import POD_ANNOTATIONS, POD_LABELS
from extender.recording.prometheus.relabelling import Relabelling, forms_of
from extender.recording.prometheus.scrapes import PageScrapes
from extender.recording.prometheus.series import EXPORTED, label, metric_of, target_of
from policies.core.errors import InputError

FIRST_PAGE, SHORTEST_PAGE = 3600, 60
LONGEST_PAGE = 12 * 3600  # At the finest step, this stays within a range query's 11,000 points.
FINEST_STEP, NODE_STEP = 5, 300
# A page doubles while it has fewer series, and fewer samples, of which a server reads about ten
# million a second. After a failure, so many pages must do before it is doubled again.
FEW_SERIES, FEW_SAMPLES, PATIENCE = 25_000, 10_000_000, 16

_POD = ("namespace", "pod", "uid")
_FACTS = (
    *(metrics.INFO, metrics.OWNER, metrics.SCHEDULER, metrics.TOLERATIONS, metrics.DEVICE_CLAIMS),
    *(metrics.CREATED, metrics.SCHEDULED, metrics.TAKEN_UP, metrics.COMPLETED, metrics.DELETED),
    *(metrics.PHASE, metrics.REASON, metrics.DISRUPTION, metrics.JOB_CREATED, metrics.JOB_OWNER),
    *(metrics.REQUESTS, metrics.INIT_REQUESTS, metrics.INIT_INFO, *metrics.OVERHEAD),
)
_LABELS_OF_FACTS = (
    *(*_POD, "node", "container", "name", "job_name", "resource", "phase", "reason"),
    *("created_by_kind", "created_by_name", "owner_kind", "owner_name", "owner_is_controller"),
    *("priority_class", "restart_policy", "key", "operator", "value", "effect"),
)
_NODE_STATES = (metrics.ALLOCATABLE, metrics.TAINT, metrics.CORDONED, metrics.NODE_CREATED)
_UNFINISHED = one_of("phase", ("Pending", "Running", "Unknown"))
_FINISHED_IF_ANY = one_of("phase", ("", "Succeeded", "Failed"))
_CPU_IF_ANY = one_of("resource", ("", "cpu"))
_GATED = Matcher("reason", "=", "SchedulingGated")


@dataclass
class Page:
    start: int
    end: int
    step: int = NODE_STEP
    scrapes: PageScrapes = field(default_factory=PageScrapes)
    alive: Sequence[Series] = ()  # So many scrapes of a target saw a pod unfinished.
    gated: Sequence[Series] = ()  # So many saw it behind a scheduling gate.
    facts: Sequence[Series] = ()  # These are about pods and Jobs, with no duplicates.
    first_seen: Sequence[Series] = ()  # These stand in for the times that were not exported.
    allocatable: Sequence[Series] = ()
    node_labels: Sequence[Series] = ()
    node_states: Sequence[Series] = ()  # These have a point for each `step`.
    node_scrapes: Sequence[Series] = ()  # At each point, so many of a target's saw a node.
    births: Sequence[Series] = ()  # These say when kube-system, and so a cluster, was made.

    def node_in(self, series: Series) -> str:
        """Return a pod's node. An unbound pod has no such label, so its exporter's may show."""
        node = series.metric.get("node", "")
        return series.metric.get(f"{EXPORTED}node") or ("" if node in self._hosts else node)

    def lacks_times(self) -> bool:
        """Say whether a pod has no time of its creation, or a bound pod none of its binding."""
        having = defaultdict[str, set[tuple[str, str]]](set)
        bound = set()
        for series in self.facts:
            pod, metric = (label(series, "namespace"), label(series, "pod")), metric_of(series)
            having[metric].add(pod)
            if metric == metrics.INFO and self.node_in(series):
                bound.add(pod)
        undated = bound - having[metrics.SCHEDULED] - having[metrics.TAKEN_UP]
        return bool(undated or having[metrics.INFO] - having[metrics.CREATED])

    @cached_property
    def _hosts(self) -> set[str]:
        """Return the nodes on which exporters run, where that has taken the label `node`."""
        labels = (each.metric for each in (*self.allocatable, *self.facts))
        return {each.get("node", "") for each in labels if f"{EXPORTED}node" in each}


class Pages:
    def __init__(self, prometheus: Prometheus, matchers: Sequence[Matcher]) -> None:
        self._prometheus, self._matchers = prometheus, matchers
        self._relabelling = Relabelling()

    def between(self, start: int, end: int) -> Iterator[Page]:
        length, patience = FIRST_PAGE, 0
        while start < end:
            try:
                page = self._page(start, min(end, start + length))
            except TooMuchError as error:
                length, patience = min(length, end - start) // 2, PATIENCE
                if length < SHORTEST_PAGE // 2:
                    raise self.too_much(error) from None
                continue
            yield page
            start, patience = page.end, patience - 1
            count = len(page.facts) + len(page.alive) + len(page.allocatable)
            if patience <= 0 and count < FEW_SERIES and count * page.scrapes.most < FEW_SAMPLES:
                length = min(2 * length, LONGEST_PAGE)

    def too_much(self, error: TooMuchError) -> InputError:
        return InputError(
            f"{self._prometheus.url} cannot answer even for a minute of the cluster ({error}); "
            "narrow it with --match, or raise the server's --query.timeout and --query.max-samples"
        )

    def alive_at(self, time: float, within: int) -> list[Series]:
        """Return the pods that were unfinished then. Not every store marks a series that ends."""
        phases = self._selector([metrics.PHASE], _UNFINISHED)
        alive = f"{phases} == 1 and last_over_time({phases}[{within}s])"
        return self._ask(f"max by ({_listed(*_POD)}) ({alive})", time)

    def has(self, metric: str, time: int) -> bool:
        """Say whether the metric has had a sample in the ten minutes before this time."""
        query = f"count(last_over_time({self._selector([metric])}[10m]))"
        return bool(self._prometheus.query(query, time))

    def _page(self, start: int, end: int) -> Page:
        def over(function: str, names: Sequence[str], *matchers: Matcher) -> str:
            return f"{function}_over_time({self._selector(names, *matchers)}[{end - start}s])"

        def ask(query: str) -> list[Series]:
            return self._ask(query, end)

        page = Page(start, end)
        page.allocatable = ask(over("max", [metrics.ALLOCATABLE]))
        page.alive = ask(f"sum without (phase) ({over('sum', [metrics.PHASE], _UNFINISHED)})")
        if not (page.alive or page.allocatable):
            return page
        self._relabelling.learn(metrics.ALLOCATABLE, page.allocatable, "node")
        self._relabelling.learn(metrics.PHASE, page.alive, "namespace", "pod")
        self._relabelling.undo([*page.allocatable, *page.alive])
        # A pod that waited has each request twice, and each replica or restart of the exporter
        # repeats every series. So they are never added up.
        facts = over("last", _FACTS, _FINISHED_IF_ANY)
        marks = over("last", [metrics.LABELS, metrics.ANNOTATIONS])
        keys = *(f"label_{k}" for k in POD_LABELS), *(f"annotation_{k}" for k in POD_ANNOTATIONS)
        page.facts = [
            *ask(f"max by (__name__,{_listed(*_LABELS_OF_FACTS)}) ({facts} > 0)"),
            *ask(f"max by (__name__,{_listed(*_POD)},{','.join(keys)}) ({marks})"),
            *ask(over("last", [metrics.NODE_SELECTORS])),
        ]
        page.gated = ask(f"{over('sum', [metrics.REASON], _GATED)} > 0")
        page.node_labels = ask(over("last", [metrics.NODE_LABELS, metrics.ROLE]))
        page.births = ask(
            " or ".join(
                over("last", [metrics.NAMESPACE_CREATED], Matcher(name, "=", "kube-system"))
                for name in forms_of("namespace")
            )
        )
        self._add_node_states(page)
        self._add_scrapes(page)
        if page.lacks_times():
            self._add_first_seen(page)
        return page

    def _add_node_states(self, page: Page) -> None:
        steps = ceil((page.end - page.start) / NODE_STEP)
        page.step = ceil((page.end - page.start) / steps)
        states = self._selector(_NODE_STATES, _CPU_IF_ANY)
        by = _listed("node", "key", "value", "effect")
        query = f"max by (__name__,{by}) (last_over_time({states}[{page.step}s]) > 0)"
        first = page.end - (steps - 1) * page.step
        page.node_states = self._prometheus.query_range(query, first, page.end, page.step)
        query = (
            f"count_over_time({self._selector([metrics.ALLOCATABLE], _CPU_IF_ANY)}[{page.step}s])"
        )
        page.node_scrapes = self._prometheus.query_range(query, first, page.end, page.step)
        self._relabelling.undo([*page.node_states, *page.node_scrapes])

    def _add_scrapes(self, page: Page) -> None:
        """Find the times of the exporters' scrapes, from `up` if it was kept."""
        targets = {target_of(each) for each in (*page.alive, *page.allocatable)}
        values = {n: {dict(each).get(n, "") for each in targets} for n in ("job", "instance")}
        if theirs := [one_of(name, each) for name, each in values.items() if "" not in each]:
            query = f"{self._selector(['up'], *theirs)}[{page.end - page.start}s]"
            ups = self._prometheus.query(query, page.end)
            times = [(up, [time for time, value in up.values if value == "1"]) for up in ups]
            page.scrapes = PageScrapes(targets, times)
        if not page.scrapes.times:
            few = self._selector([metrics.ALLOCATABLE], _CPU_IF_ANY)
            if not page.allocatable:
                few = self._selector([metrics.PHASE], Matcher("phase", "=", "Running"))
            query = f"max without ({_listed(*_POD, 'node')}) (timestamp({few}))"
            first = page.start + (page.end - page.start) % FINEST_STEP
            found = self._prometheus.query_range(query, first, page.end, FINEST_STEP)
            stamps = [(each, {float(value) for _, value in each.values}) for each in found]
            times = [(each, [t for t in ts if t > page.start]) for each, ts in stamps]
            page.scrapes = PageScrapes(targets, times)

    def _add_first_seen(self, page: Page) -> None:
        """Find when each pod was first seen, and first on a node. This is slow for the server."""
        step = max(1, int(page.scrapes.interval or FINEST_STEP))
        stamps = f"timestamp({self._selector([metrics.INFO])})"
        first = f"min_over_time({stamps}[{page.end - page.start + step}s:{step}s])"
        query = f"min by ({_listed(*_POD, 'node')}) ({first})"
        page.first_seen = self._ask(query, page.end + step)

    def _ask(self, query: str, time: float) -> list[Series]:
        found = self._prometheus.query(query, time)
        self._relabelling.undo(found)
        return found

    def _selector(self, names: Sequence[str], *matchers: Matcher) -> str:
        return selector(names, *matchers, *self._matchers)


def _listed(*labels: str) -> str:
    return ",".join(form for name in labels for form in forms_of(name))
