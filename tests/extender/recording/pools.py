"""Tell the story of a pool that changes, and show it as a watch or a dump would."""

import random
from dataclasses import dataclass, field
from itertools import accumulate
from math import inf

import msgspec

from extender.kube.schema import NodeObject
from extender.recording.seen import read_seen_node
from extender.recording.timeline import Timeline
from policies.core.amounts import SECOND
from simulator.engine import simulate
from simulator.workload import Autoscale, JobSpec, Workload
from snugfit_common.recording import RecordedFrom
from tests.extender.recording.support import listed, node, pod, stamp
from tests.extender.recording.test_live import at, seen_pods

LONG_AGO = -100_000


@dataclass
class Machine:
    name: str
    created: int = LONG_AGO
    removed: float = inf
    ready: int | None = None
    more: dict = field(default_factory=dict)  # These are for `node`.

    def shown(self, now):
        found = node(self.name, **self.more)
        found["metadata"]["creationTimestamp"] = stamp(self.created)
        if self.ready is not None and self.ready <= now:
            ready = {"type": "Ready", "status": "True", "lastTransitionTime": stamp(self.ready)}
            found["status"]["conditions"] = [ready]
        return found

    def seen(self, now):
        return read_seen_node(msgspec.convert(self.shown(now), NodeObject))


@dataclass
class Work:
    name: str
    created: int
    started: int
    ended: int
    on: str
    is_evicted: bool = False
    more: dict = field(default_factory=dict)  # These are for `pod`.

    def shown(self, now):
        started, ended = (time if time <= now else None for time in (self.started, self.ended))
        found = pod(self.name, self.created, started, ended, {"cpu": "2"}, self.on, **self.more)
        if self.is_evicted and ended is not None:
            found["status"]["conditions"].append({"type": "DisruptionTarget", "status": "True"})
        return found

    def seen(self, now):
        return seen_pods(self.shown(now))[0]


@dataclass
class Story:
    machines: list
    work: list
    end: int

    def there(self, now):
        """Return the nodes and the pods. Finished pods are kept."""
        machines = [each for each in self.machines if each.created <= now < each.removed]
        return machines, [each for each in self.work if each.created <= now]

    def dump(self, now):
        machines, work = self.there(now)
        return listed(*(each.shown(now) for each in (*machines, *work)))

    def watched(self, start=0, end=None, timeline=None):
        """Watch for a while, from the beginning or after a gap in an earlier timeline."""
        end, (machines, work) = end or self.end, self.there(start)
        timeline = timeline or Timeline(source=RecordedFrom.LIVE)
        list_pods = timeline.list_after_gap if timeline.began else timeline.begin
        list_pods([each.seen(start) for each in work], at(start))
        timeline.list_nodes([each.seen(start) for each in machines], at(start))
        events = [(t, m) for m in self.machines for t in (m.created, m.ready or inf, m.removed)]
        events += [(t, w) for w in self.work for t in (w.created, w.started, w.ended)]
        for now, each in sorted(events, key=lambda event: event[0]):
            if start < now <= end and isinstance(each, Machine):
                timeline.watch_nodes([(now == each.removed, each.seen(now))], at(now))
            elif start < now <= end:
                timeline.watch_pods([(False, each.seen(now))], at(now))
        timeline.heard_until = at(end)
        return timeline

    def node_hours(self):
        spans = (min(m.removed, self.end) - max(m.created, 0) for m in self.machines)
        return sum(spans) / 3600


def in_bursts(bursts, most):
    """Return jobs that come in bursts, of which the second overflows the most nodes."""
    chance, jobs = random.Random(1), []
    for burst in range(bursts):
        start = 60 + burst * 2400 + chance.randrange(600)
        for number in range(2 * most + 3 if burst == 1 else chance.randrange(3, 2 * most)):
            times = start + chance.randrange(200), chance.randrange(200, 700)
            jobs.append(JobSpec(f"job-{burst}-{number}", *(t * SECOND for t in times), (2,)))
    return sorted(jobs, key=lambda job: job.arrival)


def in_a_stream(count):
    """Return jobs that come steadily, so that most find room before a new node has booted."""
    chance = random.Random(1)
    arrivals = accumulate(chance.expovariate(1 / 30) for _ in range(count))
    return [
        JobSpec(f"job-{number}", int(time) * SECOND, chance.randrange(30, 900) * SECOND, (2,))
        for number, time in enumerate(arrivals)
    ]


def autoscaled(fixed, most, boot, idle, jobs=None, reuses_names=False):
    """Simulate jobs on a pool that grows. A node registers halfway through its boot."""
    jobs = jobs or in_bursts(4, most)
    nodes = {f"n{number:02}": (4,) for number in range(most)}
    autoscale = Autoscale(fixed, boot * SECOND, idle * SECOND)
    schedule = simulate(Workload(("cpu",), nodes, jobs, autoscale=autoscale), "most-allocated")

    def name_at(name, time):
        earlier = sum(each.name == name and each.ordered <= time for each in schedule.bought)
        return f"{name}-{earlier}" if earlier and not reuses_names else name

    machines = [Machine(name) for name in list(nodes)[:fixed]]
    for name, *times in schedule.bought:
        ordered, ready, removed = (time // SECOND for time in times)
        machines.append(Machine(name_at(name, times[0]), (ordered + ready) // 2, removed, ready))
    work = [
        Work(
            job.name,
            *(time // SECOND for time in (job.arrival, start, start + job.duration)),
            name_at(name, start),
        )
        for job, start, name in zip(jobs, schedule.starts, schedule.nodes, strict=True)
    ]
    return Story(machines, work, max(each.removed for each in machines[fixed:]) + 400)
