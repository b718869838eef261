"""These metrics give waits by namespace. Only so many namespaces are named, to bound the series."""

from bisect import bisect_left
from collections import Counter, OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from threading import Lock

from prometheus_client.core import (
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
    SummaryMetricFamily,
)

from policies.core.amounts import SECOND

LABEL = "pod_namespace"  # Prometheus gives `namespace` to the pod that it scrapes.
NAMED = 50
OTHERS = "(other)"  # No namespace can have this name.
# A namespace that has been quiet so long yields its series to a new one. By then a scrape has seen
# its last counts.
QUIET = 15 * 60 * SECOND
_BY_NAMESPACE = f"Up to {NAMED} recently active namespaces are named, and the rest are {OTHERS}."


@dataclass(slots=True)
class _Tally:
    active_at: int = 0
    is_new: bool = False  # Its next scrape shows zeros, since `increase` skips a first sample.
    pods: Counter[int] = field(default_factory=Counter)  # The key is a bucket's index.
    wait: int = 0
    runs: int = 0
    delay: int = 0


class NamespaceWaits:
    """The journal adds to it and a scrape reads it, each in its own thread."""

    def __init__(self, buckets: Sequence[float]) -> None:
        self._buckets = buckets
        self._named = OrderedDict[str, _Tally]()  # The longest quiet comes first.
        self._others = _Tally()
        self._is_scraped = False
        self._lock = Lock()

    def add_pod(self, namespace: str, wait: int, now: int) -> None:
        with self._lock:
            tally = self._tally_of(namespace, now)
            tally.pods[bisect_left(self._buckets, wait / SECOND)] += 1
            tally.wait += wait

    def add_run(self, namespace: str, delay: int, now: int) -> None:
        with self._lock:
            tally = self._tally_of(namespace, now)
            tally.runs += 1
            tally.delay += delay

    def scrape(self, waiting: Iterable[tuple[str, int]], now: int) -> list[Metric]:
        """Return the metrics. `waiting` has the namespace and the arrival of each waiting pod."""
        arrivals: dict[str, list[int]] = {}
        for namespace, arrival in waiting:
            arrivals.setdefault(namespace, []).append(arrival)
        longest_first = sorted(arrivals, key=lambda namespace: min(arrivals[namespace]))
        with self._lock:
            # Those that have a series renew it first, so that none loses it while its pods wait.
            for namespace in sorted(longest_first, key=lambda each: each not in self._named):
                self._tally_of(namespace, now)
            tallies = {**self._named, OTHERS: self._others}
            counts = self._counts(tallies)
            self._is_scraped = True
        by_label: dict[str, list[int]] = {label: [] for label in tallies}
        for namespace, times in arrivals.items():
            by_label.get(namespace, by_label[OTHERS]).extend(times)
        return [*counts, *_gauges(by_label, now)]

    def _tally_of(self, namespace: str, now: int) -> _Tally:
        named = self._named
        if namespace not in named:
            if len(named) == NAMED:
                if now - next(iter(named.values())).active_at < QUIET:
                    return self._others
                named.popitem(last=False)
            named[namespace] = _Tally(is_new=self._is_scraped)
        named.move_to_end(namespace)
        named[namespace].active_at = now
        return named[namespace]

    def _counts(self, tallies: dict[str, _Tally]) -> list[Metric]:
        waits = HistogramMetricFamily(
            "snugfit_namespace_pod_wait_seconds",
            f"Time from a pod's joining the queue to its binding. {_BY_NAMESPACE}",
            labels=[LABEL],
        )
        delays = SummaryMetricFamily(
            "snugfit_namespace_run_delay_seconds",
            f"An estimate of how much of a run's time was due to queueing. {_BY_NAMESPACE}",
            labels=[LABEL],
        )
        bounds = [*(str(float(bound)) for bound in self._buckets), "+Inf"]
        for label, tally in tallies.items():
            shown = _Tally() if tally.is_new else tally
            tally.is_new = False
            pods = accumulate(shown.pods[at] for at in range(len(bounds)))
            waits.add_metric([label], list(zip(bounds, pods, strict=True)), shown.wait / SECOND)
            delays.add_metric([label], shown.runs, shown.delay / SECOND)
        return [waits, delays]


def _gauges(arrivals: dict[str, list[int]], now: int) -> list[Metric]:
    pods = GaugeMetricFamily(
        "snugfit_namespace_waiting_pods",
        f"Pods that wait for room. {_BY_NAMESPACE}",
        labels=[LABEL],
    )
    oldest = GaugeMetricFamily(
        "snugfit_namespace_oldest_wait_seconds",
        f"How long a namespace's oldest pod has waited. {_BY_NAMESPACE}",
        labels=[LABEL],
    )
    for label, times in arrivals.items():
        pods.add_metric([label], len(times))
        oldest.add_metric([label], (now - min(times, default=now)) / SECOND)
    return [pods, oldest]
