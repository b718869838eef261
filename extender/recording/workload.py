"""Turn a timeline into jobs and nodes that ask of a policy what was asked of the cluster."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from statistics import median_low

from msgspec import structs

from extender.kube.objects.requests import Requests
from extender.kube.schema import DEFAULT_SCHEDULER
from extender.recording.description import described
from extender.recording.device_counter import DeviceCounter
from extender.recording.groups import RecordedGroup, groups_of, lineages_of
from extender.recording.growth import Resizing, resizing_of
from extender.recording.job import Clues, RecordedJob
from extender.recording.notes import Note, Tally
from extender.recording.pool import FixedPool, NodeSet, untied
from extender.recording.runs import in_runs
from extender.recording.timeline import Life, Timeline
from policies.core.amounts import SECOND
from snugfit_common.recording import SNUGFIT, Recording


@dataclass
class RecordedWorkload:
    jobs: list[RecordedJob]  # They are in order of arrival.
    nodes: dict[str, Requests]
    node_sets: dict[NodeSet, list[str]]  # These are the names in each job's allowed nodes.
    tally: Tally
    recording: Recording
    resizing: Resizing


def workload_of(timeline: Timeline, namespaces: Collection[str] = ()) -> RecordedWorkload:
    timeline = _with_devices(timeline)
    tally = Tally({Note.OTHER_NODES: timeline.pods_outside})
    sorts: defaultdict[Note | None, list[Life]] = defaultdict(list)
    for life in timeline.lives.values():
        sorts[_why_left_out(life, timeline, namespaces)].append(life)
    devices = DeviceCounter(timeline)
    for takes_room in None, Note.DAEMON, Note.OTHER_NAMESPACE:
        sorts[takes_room] = list(map(devices.counted, sorts[takes_room]))
    modelled = [_tied_to_its_volumes(life, timeline) for life in sorts.pop(None)]
    pool = FixedPool(timeline, [life.pod for life in modelled], tally)
    resizing = resizing_of(timeline, modelled, pool)
    if resizing.growth:
        modelled = list(map(untied, modelled))
        pool = FixedPool(timeline, [life.pod for life in modelled], tally)
    lives: list[Life] = []
    for life in modelled:
        has_a_node = not timeline.nodes or pool.open_to(life.pod)
        (lives if has_a_node else sorts[Note.NO_NODE]).append(life)
    tally.update({note: len(left_out) for note, left_out in sorts.items() if note})
    tally.update(devices.notes[life.pod.uid] for life in lives if life.pod.uid in devices.notes)
    if tally[Note.DEVICES_UNEXPORTED]:
        timeline.unseen = [*timeline.unseen, "devices from DRA"]

    # The sort is stable, so the order in which pods were seen settles ties within a second.
    lives.sort(key=lambda life: (life.pod.uid not in timeline.residents, _arrival(life)))
    origin = timeline.began or min(map(_arrival, lives), default=timeline.end - SECOND)
    if any(life.pod.uid in timeline.residents for life in lives):
        origin -= SECOND  # They take their places before any other pod can.
    pods = [life.pod for life in lives]
    lineages = lineages_of(pods, timeline)
    groups = groups_of(pods, lineages, timeline)
    jobs = list(_jobs(lives, groups, timeline, pool, origin, tally, grows=bool(resizing.growth)))
    named = {job.name: life for job, life in zip(jobs, lives, strict=True)}
    # The simulator lets the order of rows settle ties only if they are in order of arrival.
    jobs = sorted(in_runs(jobs, lives, lineages, origin), key=lambda job: job.arrival)
    nodes = pool.capacities(sorts[Note.DAEMON], sorts[Note.OTHER_NAMESPACE], origin)
    in_use = dict.fromkeys(job.allowed_nodes for job in jobs if job.allowed_nodes)
    node_sets = {each: pool.names_in(each) for each in in_use}
    recording = described(timeline, origin, namespaces, nodes, named)
    recording = structs.replace(recording, growth=resizing.growth)
    return RecordedWorkload(jobs, nodes, node_sets, tally, recording, resizing)


def _with_devices(timeline: Timeline) -> Timeline:
    """Bring the timeline's devices up to date, and return a copy whose nodes list theirs."""
    timeline.measure_devices()
    timeline.settle_claims()
    timeline, supply, inventory = copy(timeline), timeline.supply, timeline.references.devices
    timeline.nodes = {name: supply.added_to(n, inventory) for name, n in timeline.nodes.items()}
    return timeline


def _why_left_out(life: Life, timeline: Timeline, namespaces: Collection[str]) -> Note | None:
    pod = life.pod
    if pod.node in timeline.outside:
        return Note.OTHER_NODES
    if pod.uid in timeline.ended_before:
        return Note.ENDED_BEFORE
    if pod.daemon:
        return Note.DAEMON
    if namespaces and pod.namespace not in namespaces:
        return Note.OTHER_NAMESPACE
    if not life.arrival:
        return Note.UNDATED
    if life.started is None and life.ended is not None and not life.is_lost:
        return Note.WITHDRAWN
    return Note.GATED if pod.gated_by_others else None


def _tied_to_its_volumes(life: Life, timeline: Timeline) -> Life:
    pod = life.pod
    if pod.claims and (terms := timeline.references.older_volume_terms(pod)):
        pod = structs.replace(pod, constraints=pod.constraints._replace(volumes=terms))
    return life if pod is life.pod else replace(life, pod=pod)


def _arrival(life: Life) -> int:
    return min(filter(None, (life.arrival, life.started)))


def _jobs(
    lives: Sequence[Life],
    groups: Mapping[str, RecordedGroup],
    timeline: Timeline,
    pool: FixedPool,
    origin: int,
    tally: Tally,
    grows: bool,
) -> Iterator[RecordedJob]:
    typical, began = _TypicalDurations(lives, timeline.end), timeline.began or origin
    schedulers = _Schedulers(timeline)
    for life, name in zip(lives, _names(lives), strict=True):
        pod, group, allowed_nodes = life.pod, groups[life.pod.uid], pool.open_to(life.pod)
        arrival, started = max(began, _arrival(life)), life.started and max(began, life.started)
        if pod.uid in timeline.residents:
            tally[Note.RUNNING_BEFORE_UNTIED if grows else Note.RUNNING_BEFORE] += 1
            arrival = started = origin
            # In a pool that grows, a replay would buy its node while the fixed ones stood empty.
            if not grows:
                allowed_nodes = pool.node_of(pod) or allowed_nodes
        elif _arrival(life) < began:
            tally[Note.WAITING_BEFORE] += 1
        duration = (life.ended or timeline.end) - started if started else typical.of(life)
        if note := _how_it_ended(life, duration):
            tally[note] += 1
        tally[Note.INTERRUPTED] += pod.interrupted and life.ended is not None
        tally[Note.NO_REQUESTS] += not (pod.requests or pod.has_uncounted_claims)
        tally[Note.PART_OF_A_GANG] += group.lost_its_minimum
        yield RecordedJob(
            name=name,
            arrival=arrival - origin,
            duration=max(SECOND, duration),
            started=started - origin if started else None,
            priority=pod.priority,
            requests=pod.requests,
            allowed_nodes=0 if allowed_nodes == pool.usable else allowed_nodes,
            group=group.name,
            clues=_clues(life, timeline),
            min_count=group.minimum,
            scheduler=schedulers.of(life),
        )


def _names(lives: Sequence[Life]) -> Iterator[str]:
    """Yield a unique name for each job. A pod that is made again under its name is a new job."""
    uses = Counter[str]()
    for life in lives:
        title = life.pod.title
        uses[title] += 1
        yield title if uses[title] == 1 else f"{title}#{uses[title]}"


def _clues(life: Life, timeline: Timeline) -> Clues:
    """Return the job's clues.

    A policy learns from every row, so a partial duration has no template.
    """
    pod = life.pod
    if life.ended is not None and (pod.interrupted or pod.uid in timeline.residents):
        return Clues(time_limit=pod.time_limit)
    return Clues(pod.template, pod.namespace, pod.estimate, pod.time_limit)


def _how_it_ended(life: Life, duration: int) -> Note | None:
    if life.ended is None:
        return Note.STILL_RUNNING if life.started else Note.STILL_WAITING
    if life.end_unseen:
        return Note.END_UNSEEN if life.started else Note.LOST
    return Note.BRIEF if duration < SECOND else None


class _Schedulers:
    """This tells which scheduler had a pod. A mark of ours on any of its pods shows that it is us.

    The default scheduler was there before snugfit could be added to it, and stays afterwards. So it
    counts as ours only from its first marked pod to its last.
    """

    def __init__(self, timeline: Timeline) -> None:
        marked = [life for life in timeline.lives.values() if life.has_our_mark]
        self._ours = {life.pod.scheduler for life in marked}
        times = [_scheduled(life) for life in marked if life.pod.scheduler == DEFAULT_SCHEDULER]
        self._first, self._last = min(times, default=0), max(times, default=0)

    def of(self, life: Life) -> str:
        name = life.pod.scheduler
        is_in_time = name != DEFAULT_SCHEDULER or self._first <= _scheduled(life) <= self._last
        return SNUGFIT if name in self._ours and is_in_time else name


def _scheduled(life: Life) -> int:
    return life.started or life.seen


class _TypicalDurations:
    """This guesses the duration of a pod that never ran.

    It is the median of the first of these that exist: finished pods of its template, those with
    equal requests, all finished pods, and all running pods.
    """

    def __init__(self, lives: Sequence[Life], end: int) -> None:
        by_template, finished, running = defaultdict(list), defaultdict(list), []
        for life in lives:
            pod = life.pod
            if life.started and life.ended:
                finished[frozenset(pod.requests.items())].append(life.ended - life.started)
                if pod.template and not pod.interrupted:
                    by_template[pod.namespace, pod.template].append(life.ended - life.started)
            elif life.started:
                running.append(end - life.started)
        self._by_template = {key: median_low(times) for key, times in by_template.items()}
        self._by_requests = {shape: median_low(times) for shape, times in finished.items()}
        every = [time for times in finished.values() for time in times]
        self._overall = median_low(every or running or [SECOND])

    def of(self, life: Life) -> int:
        pod = life.pod
        of_its_size = self._by_requests.get(frozenset(pod.requests.items()), self._overall)
        return self._by_template.get((pod.namespace, pod.template), of_its_size)
