"""Follow the pods from page to page, and give the timeline each one's life once it is gone.

Only the pods of the latest page are kept as facts, so memory does not grow with the samples. Nor
does it grow with the pods on nodes outside the pool, which are only counted.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from hashlib import sha256

from msgspec.structs import replace

from extender.kube.marks.names import ASSIGNED_NODE
from extender.kube.objects.kinds import BATCH_JOB
from extender.kube.objects.lineage import read_batch_job
from extender.kube.schema import DEFAULT_SCHEDULER, ControllerObject, Metadata, Owner, Toleration
from extender.recording.notes import Skipped
from extender.recording.prometheus import series as metrics
from extender.recording.prometheus.client import Series
from extender.recording.prometheus.facts import Facts, owner_in
from extender.recording.prometheus.nodes import NodeReader
from extender.recording.prometheus.pages import Page
from extender.recording.prometheus.scrapes import GAP, Scrapes
from extender.recording.prometheus.series import label, metric_of, number, target_of
from extender.recording.prometheus.unseen import Unseen
from extender.recording.seen import read_seen_pod
from extender.recording.timeline import Life, Timeline
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.recording import SNUGFIT

_BUILT_IN = {"": 0, "system-cluster-critical": 2_000_000_000, "system-node-critical": 2_000_001_000}
_NOT_ITS_OWN = ("", DEFAULT_SCHEDULER)  # Neither name shows whether snugfit had a pod.
_LACKS = {
    metrics.LABELS: Unseen.LABELS,
    metrics.ANNOTATIONS: Unseen.ANNOTATIONS,
    metrics.NODE_SELECTORS: Unseen.SELECTORS,
    metrics.SCHEDULER: Unseen.SCHEDULERS,
    metrics.TOLERATIONS: Unseen.TOLERATIONS,
    metrics.CREATED: Unseen.CREATIONS,
}

_Key = tuple[str, str, str]  # This is a pod's namespace, name and UID.


class PodReader:
    def __init__(
        self,
        timeline: Timeline,
        skipped: Skipped,
        nodes: NodeReader,
        scrapes: Scrapes,
        priorities: Mapping[str, int],
        our_names: Collection[str],
    ) -> None:
        self._timeline, self._skipped, self._nodes = timeline, skipped, nodes
        self._scrapes, self._priorities = scrapes, {**_BUILT_IN, **priorities}
        self._open: dict[_Key, Facts] = {}
        self._has_uids = True
        self._stated_name = next(iter(our_names), "")
        self._our_names = {SNUGFIT, *our_names}
        self.strangers: set[str] = set()  # These schedulers may be snugfit under another name.
        self.metrics: set[str] = set()  # Some pod has had a series of each of these.
        self.lacks = Counter[Unseen]()  # So many pods lack each thing.
        self.has_marks = False  # Some pod has had a label that we read.
        self.unknown_classes: set[str] = set()

    def add(self, page: Page) -> None:
        if page.alive:
            self.metrics.add(metrics.PHASE)
            self._has_uids = any(label(each, "uid") for each in page.alive)
        before, self._open = self._open, {}
        for key, found in self._by_pod(page).items():
            # The exporter may have been upgraded to one that gives UIDs.
            was = key if key in before else (*key[:2], "")
            known = before.pop(was) if was in before and _is_same(before[was], found) else None
            facts = self._open[key] = known or Facts(*key)
            if not facts.phase:  # What happens to a pod once it has finished does not count.
                for series in found:
                    facts.add(series)
                    if metric_of(series) == metrics.INFO:
                        facts.node = page.node_in(series) or facts.node
                if name := facts.deployment_of_snugfit():
                    self._our_names.add(name)
                if ASSIGNED_NODE in facts.annotations and facts.scheduler not in _NOT_ITS_OWN:
                    self._our_names.add(facts.scheduler)
        self._add_scrapes(page)
        self._add_jobs(page)
        # A short page may lack a scrape of the one shard that reports a pod.
        lately = self._scrapes.times[-1] - GAP * self._scrapes.interval
        for key, facts in before.items():
            if key not in self._open and facts.last_alive > lately:
                self._open[key] = facts
            else:
                self._close(facts, is_alive=False)

    def finish(self, alive: Iterable[Series]) -> None:
        """Close the pods of the last page. Those in `alive` were unfinished at its end."""
        keys = set(map(self._key, alive))
        for key, facts in self._open.items():
            self._close(facts, is_alive=key in keys and not facts.phase)

    def _by_pod(self, page: Page) -> dict[_Key, list[Series]]:
        """Sort the series by their pod. One without a UID is of each pod that has its name."""
        by_pod = defaultdict[_Key, list[Series]](list)
        for series in page.facts:
            if metric_of(series) not in (metrics.JOB_CREATED, metrics.JOB_OWNER):
                by_pod[self._key(series)].append(series)
        shared = {key[:2]: found for key, found in by_pod.items() if not key[2]}
        for key in [key for key in by_pod if key[2] and key[:2] in shared]:
            by_pod[key] += shared[key[:2]]
            by_pod.pop((*key[:2], ""), None)
        return by_pod

    def _key(self, series: Series) -> _Key:
        uid = label(series, "uid") if self._has_uids else ""
        return label(series, "namespace"), label(series, "pod"), uid

    def _add_scrapes(self, page: Page) -> None:
        for series in page.first_seen:
            if (facts := self._open.get(self._key(series))) and (time := number(series)):
                if page.node_in(series):
                    facts.first_bound = min(facts.first_bound or time, time)
                else:
                    facts.first_unbound = min(facts.first_unbound or time, time)

        def last_of(series: Series, facts: Facts) -> float:
            # A creation's time is rounded down, so it was on average half a second later.
            first = facts.first_unbound or facts.first_bound
            since = first - 0.01 if first else facts.times.get(metrics.CREATED, 0) + 0.5
            return page.scrapes.last_of(number(series), target_of(series), since)

        for series in page.alive:
            if facts := self._open.get(self._key(series)):
                facts.last_alive = max(facts.last_alive, last_of(series, facts))
        for series in page.gated:
            if facts := self._open.get(self._key(series)):
                facts.last_gated = max(facts.last_gated, last_of(series, facts))

    def _add_jobs(self, page: Page) -> None:
        """Give each Job a UID, which is not exported, and tell the timeline who owns it."""
        created: dict[tuple[str, str], float] = {}
        owners = defaultdict[tuple[str, str], list[Owner]](list)
        for series in page.facts:
            if metric_of(series) == metrics.JOB_CREATED:
                created[label(series, "namespace"), label(series, "job_name")] = number(series)
            elif metric_of(series) == metrics.JOB_OWNER and (owner := owner_in(series)):
                is_controller = label(series, "owner_is_controller") == "true"
                job = label(series, "namespace"), label(series, "job_name")
                owners[job].append(Owner(*owner, controller=is_controller))
        for facts in self._open.values():
            name = next((name for kind, name in facts.owners if kind == "Job"), None)
            if facts.job_uid or not name:
                continue
            job = facts.namespace, name
            # A pod that is older than its Job belonged to an earlier one of that name.
            is_older = facts.times.get(metrics.CREATED, page.end) < created.get(job, 0)
            identity = repr((job, created.get(job), is_older))
            facts.job_uid = sha256(identity.encode()).hexdigest()[:12]
            meta = Metadata(name=name, uid=facts.job_uid, owner_references=tuple(owners[job]))
            if (batch_job := read_batch_job(ControllerObject(meta))).owner:
                self._timeline.references.remember(BATCH_JOB, [batch_job])

    def _close(self, facts: Facts, is_alive: bool) -> None:
        self.metrics |= facts.metrics - {metrics.PHASE}
        if metrics.INFO not in facts.metrics:
            return
        if facts.node in self._timeline.outside:
            self._timeline.pods_outside += 1
            return
        facts.scheduler = facts.scheduler or self._stated_name
        facts.is_ours = facts.scheduler in self._our_names or ASSIGNED_NODE in facts.annotations
        created, started = self._beginning(facts)
        is_gated = not started and facts.last_gated >= facts.last_alive > 0
        if not facts.tolerations and (node := self._timeline.nodes.get(facts.node)):
            facts.tolerations = {Toleration(t.key, t.value, t.effect) for t in node.taints}
        selector = self._nodes.selector_of(facts.selector, facts.node)
        priority = self._priorities.get(facts.priority_class, 0)
        try:
            seen = read_seen_pod(facts.as_object(selector, priority, is_gated))
        except InputError as error:
            self._skipped.add("a pod in Prometheus", facts.name, str(error))
            return
        pod = replace(seen.pod, created=_nanos(created), started=_nanos(started))
        life = Life(pod, _nanos(facts.last_alive) or 0, pod.created, pod.started)
        life.has_our_mark = facts.is_ours
        if facts.last_gated and not facts.is_ours:  # Time behind our own gate is a wait.
            # If it was lifted in a gap, that must not pass for a wait for room.
            lifted = self._scrapes.soon_after(facts.last_gated) or started or facts.last_gated
            life.arrival = _nanos(min(lifted, started or lifted))
        if facts.is_ours:  # The reason of a pod that asks for a node is no longer its gate.
            gated = facts.last_gated
            life.asked = _nanos((self._scrapes.soon_after(gated) or 0) if gated else created)
        if known := self._timeline.lives.get(pod.uid):  # It was lost from sight for a while.
            facts.last_alive = max(facts.last_alive, known.seen / SECOND)
            life.seen = max(life.seen, known.seen)
            life.arrival = (max if metrics.CREATED in facts.times else min)(
                life.arrival or 0, known.arrival or 0
            )
            life.started = known.started or life.started
        is_estimated = not is_alive and self._end(life, facts, max(created, started))
        self._timeline.add_whole(life)
        if not (known or pod.daemon):
            self._count(facts, is_estimated and bool(started))

    def _beginning(self, facts: Facts) -> tuple[float, float]:
        """Return when the pod was created and bound, or 0. Scrapes stand in for missing times."""
        times, half = facts.times, self._scrapes.interval / 2
        started = times.get(metrics.SCHEDULED) or times.get(metrics.TAKEN_UP, 0)
        if not started and facts.first_unbound and facts.first_bound:
            started = facts.first_bound - half
        if not (created := times.get(metrics.CREATED, 0)):
            first = facts.first_unbound or facts.first_bound
            # A pod that no scrape saw waiting is taken not to have waited.
            guess = first - half if first and (facts.first_unbound or not started) else started
            created = min(guess, started or guess)
        return created, (started or created) if facts.node else 0

    def _end(self, life: Life, facts: Facts, earliest: float) -> bool:
        """End the life, and say whether its end is known only to have been between two scrapes."""
        stated = facts.times.get(metrics.COMPLETED, 0) if facts.phase else 0
        last = max(earliest, stated or facts.last_alive)
        ended = last if stated else self._scrapes.soon_after(last)
        life.ended, life.end_unseen = _nanos(ended or last) or 0, ended is None
        life.is_lost = life.end_unseen and not life.started
        # A step that was created after the pod was last seen may have followed it.
        life.pod = replace(life.pod, ended=_nanos(last))
        return not stated and ended is not None

    def _count(self, facts: Facts, is_end_estimated: bool) -> None:
        self.lacks.update(lack for metric, lack in _LACKS.items() if metric not in facts.metrics)
        if not facts.is_ours and facts.scheduler not in _NOT_ITS_OWN:
            self.strangers.add(facts.scheduler)
        self.has_marks |= bool(facts.labels)
        self.lacks[Unseen.NODE_AFFINITY] += 1
        self.lacks[Unseen.GATES] += bool(facts.is_ours and facts.last_gated)
        self.lacks[Unseen.UIDS] += not facts.uid
        self.lacks[Unseen.ENDS] += is_end_estimated
        is_undated = facts.times.keys().isdisjoint((metrics.SCHEDULED, metrics.TAKEN_UP))
        self.lacks[Unseen.BINDINGS] += bool(is_undated and facts.first_unbound and facts.node)
        if facts.priority_class not in self._priorities:
            self.lacks[Unseen.PRIORITIES] += 1
            self.unknown_classes.add(facts.priority_class)


def _is_same(facts: Facts, found: Iterable[Series]) -> bool:
    """Say whether these series are of this pod, and not of a namesake that has no UID either."""
    times = (number(each) for each in found if metric_of(each) == metrics.CREATED)
    return bool(facts.uid) or all(facts.times.get(metrics.CREATED, t) == t for t in times)


def _nanos(time: float) -> int | None:
    return int(time) * SECOND or None
