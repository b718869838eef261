"""The gauges are the Prometheus metrics that describe the present. Each scrape works them out."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector, CollectorRegistry

from extender.scheduling.extender import Extender
from extender.status import words
from extender.status.gangs import GangView, gangs_refused, waiting_gangs
from extender.status.runs import RunReader
from extender.status.survey import Survey
from policies.core.amounts import SECOND

NAMED_PODS = 5  # One scrape names at most this many pods in its labels.
NAMED_GANGS, NAMED_NODES = 5, 32  # It names at most this many gangs, and nodes for each.
NAMED_QUOTAS = 20
PERCENTILES = 50, 90

_BY_SIZE = (
    "The size is huge above 1/2 of the largest node, large above 1/4, medium above 1/8, small "
    "above 1/16, and otherwise tiny. A pod that requests nothing is unsized, and one that no node "
    "could hold is unplaceable. A standby, or advise mode, ignores selectors and taints here."
)

_OF_A_GANG: dict[str, tuple[str, Callable[[GangView], int]]] = {
    "minimum_pods": ("Members that must start together", lambda gang: gang.minimum),
    "present_pods": ("Members that are there", lambda gang: gang.present),
    "pods_with_room": ("Members for which there is room now", lambda gang: gang.with_room),
    "kept_nodes": ("Nodes that keep room", lambda gang: len(gang.kept_on)),
}


def all_metrics(extender: Extender) -> CollectorRegistry:
    """Return a registry of the extender's own counters and these gauges."""
    registry = CollectorRegistry()
    registry.register(extender.metrics.registry)
    registry.register(Gauges(extender))
    return registry


class Gauges(Collector):
    def __init__(self, extender: Extender) -> None:
        self._extender = extender

    def collect(self) -> Iterator[Metric]:
        survey = Survey(self._extender)
        yield from self._health()
        yield from _pods(survey)
        yield from self._namespaces(survey)
        yield from _runs(RunReader(self._extender, survey.snapshot))
        yield from _room(survey)
        yield from self._gangs(survey)
        yield from self._estimates()

    def _namespaces(self, survey: Survey) -> list[Metric]:
        waiting = ((each.pod.namespace, each.arrival) for each in survey.snapshot.waiters)
        return self._extender.metrics.by_namespace.scrape(waiting, survey.snapshot.now)

    def _gangs(self, survey: Survey) -> Iterator[Metric]:
        count, gangs = waiting_gangs(self._extender, survey.plans, NAMED_GANGS)
        yield _gauge("waiting_gangs", "Gangs that lack room for their minimum.", count)
        by_name, which = {gang.name: gang for gang in gangs}, f"the {NAMED_GANGS} oldest gangs"
        for name, (what, figure) in _OF_A_GANG.items():
            figures = {key: figure(gang) for key, gang in by_name.items()}
            yield _gauges(f"gang_{name}", f"{what}, for {which} that wait.", "gang", figures)
        kept = GaugeMetricFamily(
            "snugfit_gang_kept_on",
            f"1 for each of up to {NAMED_NODES} nodes that keep room for one of those gangs.",
            labels=["gang", "node"],
        )
        for key, gang in by_name.items():
            for node in gang.kept_on[:NAMED_NODES]:
                kept.add_metric([key, node], 1)
        yield kept
        yield _gauges(
            "gangs_short_of_quota",
            f"Gangs whose missing members a quota refuses, for up to {NAMED_QUOTAS} quotas.",
            "quota",
            dict(gangs_refused(self._extender).most_common(NAMED_QUOTAS)),
        )

    def _estimates(self) -> Iterator[Metric]:
        with self._extender.reading():
            misses = list(self._extender.durations.misses)
        misses.sort()
        yield _gauges(
            "duration_error_factor",
            "How many times too long or too short the latest pods' expected durations were.",
            "percentile",
            {str(each): misses[len(misses) * each // 100] for each in PERCENTILES if misses},
        )
        calibrations = self._extender.forecaster.calibrations
        forecasts = CounterMetricFamily(
            "snugfit_forecasts",
            "Trial forecasts, by whether the pod had room by the nine-in-ten time.",
            labels=["outcome"],
        )
        forecasts.add_metric(["in_time"], sum(each.in_time for each in calibrations))
        forecasts.add_metric(["late"], sum(each.late for each in calibrations))
        yield forecasts

    def _health(self) -> Iterator[Metric]:
        extender, settings = self._extender, self._extender.settings
        about = {"policy": settings.policy, "mode": "advise" if settings.advise else "enforce"}
        yield InfoMetricFamily("snugfit", "The policy and the mode.", about)
        yield _gauge("leader", "1 if this replica decides, 0 if it stands by.", extender.leading)
        ages = {
            kind: (extender.clock() - max(state.heard_at, extender.started_at)) / SECOND
            for kind, state in extender.watches.items()
        }
        yield _gauges("watch_age_seconds", "Time since the API server was heard.", "kind", ages)


def _pods(survey: Survey) -> Iterator[Metric]:
    snapshot, counts, waits = survey.snapshot, {}, {}
    for size, waiters in survey.queue.items():
        oldest = min((waiter.arrival for waiter in waiters), default=snapshot.now)
        counts[size.value], waits[size.value] = len(waiters), (snapshot.now - oldest) / SECOND
    yield _gauge("queue_pods", "Pods that wait for room.", len(snapshot.waiters))
    yield _gauge(
        "asking_pods",
        "Waiting pods that ask an autoscaler for a node, whether we or kube-scheduler marked them.",
        snapshot.asking,
    )
    yield _gauge("reserved_pods", "Pods that have room and are not yet bound.", snapshot.reserved)
    yield _gauge("running_pods", "Pods of ours on nodes.", snapshot.running)
    yield _gauges("waiting_pods", f"Pods that wait for room. {_BY_SIZE}", "size", counts)
    yield _gauges(
        "oldest_wait_seconds", f"How long the oldest pod has waited. {_BY_SIZE}", "size", waits
    )
    yield _gauge(
        "contending_pods",
        "Other schedulers' pods that lack room on the nodes that ours wait for.",
        survey.contention.pods if survey.contention else 0,
    )


def _runs(runs: RunReader) -> Iterator[Metric]:
    yield _gauge(
        "active_runs",
        "Runs with a pod that waits or runs. In every metric, a lone pod counts as a run too.",
        runs.count_active(),
    )
    yield _gauge("waiting_runs", "Runs with a pod that waits for room.", len(runs.waiting))
    yield _gauge("critical_pods", "Queued pods with no time to spare.", runs.count_critical())


def _room(survey: Survey) -> Iterator[Metric]:
    kept, active = survey.plans.kept_for, survey.plans.configurations
    for name, what, shares in (
        ("utilisation", "is requested or reserved", survey.utilisation()),
        ("stranded", "is free but fits no waiting pod", survey.free_share(survey.stranded)),
        ("kept", "is being kept for waiting pods", survey.free_share(kept)),
    ):
        yield _gauges(f"{name}_ratio", f"The share of the pool that {what}.", "resource", shares)
    yield _gauge("kept_nodes", "Nodes whose free room is being kept for a pod.", len(kept))
    yield _gauges(
        "kept_for_nodes",
        f"Nodes that keep room for a pod, for the {NAMED_PODS} pods that have most.",
        "for_pod",
        dict(survey.kept_most(NAMED_PODS)),
    )
    # Only `vqs` and `vqs-bf` have them. "1 x 2/3 + 2 x 1/6" is one pod of up to 2/3 of the node,
    # and two of up to 1/6.
    nodes = {words.configuration(each): count for each, count in Counter(active.values()).items()}
    nodes["none"] = len(survey.snapshot.rooms) - len(active)
    yield _gauges("configuration_nodes", "Nodes by active configuration.", "configuration", nodes)


def _gauge(name: str, help_: str, value: float) -> Metric:
    return GaugeMetricFamily(f"snugfit_{name}", help_, float(value))


def _gauges(name: str, help_: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"snugfit_{name}", help_, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
