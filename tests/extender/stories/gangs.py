"""This family has gangs with real habits, beside other pods, in a pool that changes.

Its pods have priorities, and controllers that remake them when they are evicted or lost.
"""

from itertools import cycle, islice
from random import Random
from typing import NamedTuple

from extender.fake.api import PREEMPTED
from extender.fake.objects import node
from tests.extender.pod_rules import REQUIRED
from tests.extender.stories import owned_by
from tests.extender.stories.controllers.controller import minimum_mark
from tests.extender.stories.controllers.job import Job
from tests.extender.stories.controllers.operator import Operator, Part
from tests.extender.stories.controllers.services import Deployment, StatefulSet

HOST = "kubernetes.io/hostname"
LONGEST_GRACE = 10
ORPHANED = PREEMPTED | {"reason": "DeletionByPodGC"}


class Story:
    """All its random choices are made before it waits, so each scheduler gets the same story."""

    def __init__(self, world, name, seed, racks, priorities):
        self.world, self.api, self.name, self.after = world, world.api, name, world.after
        self.random = random = Random(seed)
        self.nodes = len(racks)
        self.largest_rack = max(map(racks.count, racks))
        self.spec = {
            "priority": random.choice(priorities),
            "terminationGracePeriodSeconds": random.choice([0, 2, LONGEST_GRACE]),
        }
        if random.random() < 0.25:
            self.spec["preemptionPolicy"] = "Never"
        self.own = world, name, self.spec  # A controller's arguments begin so.

    def duration(self):
        return self.random.choice([3, 5, 8, 13, 20])

    def requests(self, *sizes):
        size = self.random.choice(sizes)
        return {"memory": f"{size}Gi", "cpu": self.random.choice(["100m", "1", "1", "2"])}

    def constraints(self):
        """Return fields that bind the story's pods together or apart, and how many pods may fit."""
        selector = {"matchLabels": {"app": self.name}}
        in_a_rack = {
            "podAffinity": {REQUIRED: [{"labelSelector": selector, "topologyKey": "rack"}]}
        }
        apart = {"podAntiAffinity": {REQUIRED: [{"labelSelector": selector, "topologyKey": HOST}]}}
        return self.random.choice(
            [
                *[({}, 2 * self.nodes)] * 4,
                ({"affinity": in_a_rack}, 2 * self.largest_rack),
                ({"affinity": apart}, self.nodes),
                ({"affinity": in_a_rack | apart}, self.largest_rack),
                (self.host_port(), self.nodes),
            ]
        )

    def host_port(self):
        """There are few ports, so that stories get in one another's way."""
        port = self.random.choice([8000, 8001, 8002])
        ports = [{"containerPort": port, "hostPort": port}]
        return {"initContainers": [{"name": "side", "restartPolicy": "Always", "ports": ports}]}

    def group_marks(self, minimum=0):
        marks = self.random.choice(
            [
                owned_by("TFJob", self.name),
                {"labels": {"jobset.sigs.k8s.io/jobset-name": self.name}},
                {"labels": {"ray.io/cluster": self.name}},
                {"annotations": {"snugfit/pod-group": self.name}},
            ]
        )
        return marks | {
            "labels": marks.get("labels", {}) | {"app": self.name},
            "annotations": marks.get("annotations", {}) | minimum_mark(minimum),
        }

    # The stories of pods.

    def lone_pod(self):
        part = Part("pod", self.requests(2, 6, 12, 16, 24, 40, 60, 64), {}, {})
        yield Operator(*self.own, [part], self.duration()).run()

    def long_pod(self):
        part = Part("pod", self.requests(16, 24, 32), {}, {})
        yield Operator(*self.own, [part], 20 + self.duration()).run()

    def filler(self):
        """It has the lowest priority and runs for long, so it is there to be evicted."""
        self.spec["priority"] = -1
        part = Part("pod", self.requests(8, 16, 16, 24, 40), {}, {})
        yield Operator(*self.own, [part], 2 * self.duration()).run()

    def gang(self):
        random = self.random
        spec, most = self.constraints()
        count = random.randint(2, max(2, min(most, 7)))
        minimum = random.choice([count, count, random.randint(2, count)])
        marks, is_slow = self.group_marks(minimum), random.random() < 0.3
        is_alone = most <= self.nodes or count <= self.largest_rack  # Each can have its own node.
        large = (36, 48) if is_alone else ()
        heads_spec = self.host_port() | spec if random.random() < 0.2 else spec
        parts = [Part("head", self.requests(4, 16, 28, *large), marks, heads_spec)]
        roles = {role: self.requests(4, 8, 20, 32, *large) for role in ("worker", "server")}
        for role in sorted(random.choices([*roles], [3, 1], k=count - 1)):
            parts.append(Part(role, roles[role], marks, spec, is_slow * random.randint(0, 4)))
        habits = {"minimum": minimum, "restarts_whole": random.random() < 0.4}
        yield Operator(*self.own, parts, self.duration(), **habits).run()

    def group_without_a_minimum(self):
        random, marks = self.random, self.group_marks()
        head = Part("head", self.requests(4, 8, 16, 24), marks, {})
        worker = Part("worker", self.requests(8, 20, 32, 40, 40), marks, {})
        parts = [head, *[worker] * random.randint(1, min(3, self.nodes))]
        habits = {"head_makes_the_rest": random.random() < 0.3}
        yield Operator(*self.own, parts, self.duration(), **habits).run()

    def job(self):
        random = self.random
        spec, most = self.constraints()
        self.spec |= spec
        parallelism = random.randint(min(2, most), min(most, 4))
        seconds = [self.duration() for _ in range(parallelism + random.choice([0, 0, 1, 3]))]
        job = Job(
            *self.own,
            self.requests(4, 12, 24, 32),
            seconds,
            parallelism=parallelism,
            minimum=random.choice([0, parallelism, parallelism, min(2, parallelism)]),
            is_indexed=random.random() < 0.5,
            failing=random.sample(range(len(seconds)), random.choice([0, 0, 0, parallelism - 1])),
            is_collected=random.random() < 0.6,
        )
        pauses = [(self.duration(), self.duration()) for _ in range(random.choice([0, 0, 1, 2]))]
        is_done = job.run()
        for before, length in pauses:
            yield self.after(before)
            job.is_suspended = True
            yield self.after(length)
            job.is_suspended = False
        yield is_done

    def deployment(self):
        replicas = self.random.randint(2, 3)
        surge, unavailable = self.random.choice([(1, 0), (1, 1), (0, 1), (replicas, 0)])
        habits = {"surge": surge, "unavailable": unavailable}
        yield from self._rolled(Deployment(*self._service(replicas), **habits))

    def stateful_set(self):
        replicas, is_ordered = self.random.randint(2, 3), self.random.random() < 0.7
        yield from self._rolled(StatefulSet(*self._service(replicas), is_ordered=is_ordered))

    def _service(self, replicas):
        return *self.own, self.requests(2, 8, 16), replicas, self.random.choice([0, 2, replicas])

    def _rolled(self, service):
        seconds = self.duration()
        service.run()
        for revision in 1, 2:
            service.revision = revision
            yield service.is_rolled_out
            yield self.after(seconds)
        service.delete()

    # The stories of the cluster.

    def lost_node(self):
        """Its like replaces it, so that what once fitted the pool always does again."""
        draw, away = self.random.random(), self.random.choice([1, 10, 40])
        if not self.api.nodes:
            return
        info = [*self.api.nodes.values()][int(draw * len(self.api.nodes))]
        self.api.delete_node(info.name)
        yield self.after(3)
        for pod in [pod for pod in self.api.pods.values() if pod.node == info.name]:
            if not pod.finished:
                conditions = [*self.api.objects[pod.name]["status"]["conditions"], ORPHANED]
                self.api.update(pod.name, "status", phase="Failed", conditions=conditions)
            self.api.delete(pod.name)
        yield self.after(away)
        _add_node(self.world, self.name, info.labels["rack"])

    def added_node(self):
        _add_node(self.world, self.name, self.random.choice("abc"))
        yield lambda: True

    def restart(self):
        self.world.replace_the_extender()
        yield lambda: True


class Mix(NamedTuple):
    """A seed has one mix. The narrow ones bring about what the general one seldom does."""

    kinds: tuple
    most_nodes: int = 5
    priorities: tuple = (0, 10, 1000)  # A seed has the first few of these.
    is_in_order: bool = False  # The kinds take turns. Otherwise each story's is drawn.


GENERAL = Mix(
    (
        *[Story.lone_pod, Story.gang] * 5,
        *[Story.job] * 3,
        *[Story.group_without_a_minimum] * 2,
        *(Story.filler, Story.deployment, Story.stateful_set),
    )
)
TRAINING = Mix((Story.lone_pod, *[Story.filler, Story.gang] * 4, *[Story.job] * 2))
# One group is held for another, and a lower priority comes for the room that is left.
RIVALS = Mix(
    (Story.long_pod, *[Story.group_without_a_minimum] * 2, *[Story.filler] * 2), 1, (0,), True
)
MIXES = GENERAL, GENERAL, GENERAL, TRAINING, RIVALS
UPSETS = {Story.lost_node: 0.4, Story.added_node: 0.15, Story.restart: 0.25}


def stories_of(world, seed):
    """Add the seed's nodes, and return its stories by name, each with the second of its start."""
    random = Random(seed)
    mix = random.choice(MIXES)
    racks = random.choices("abc"[: random.randint(1, 3)], k=random.randint(1, mix.most_nodes))
    for number, rack in enumerate(racks):
        _add_node(world, f"n{number}", rack)
    priorities = mix.priorities[: random.randint(1, 3)]
    stories = {}

    def add(kind, arrival):
        name = f"{kind.__name__.split('_')[0]}{len(stories)}"
        stories[name] = arrival, kind(Story(world, name, random.random(), racks, priorities))

    if random.random() < 0.8:
        add(Story.lone_pod, 0)  # `snug` keeps room only once a pod has ended.
    arrival = 25
    for turn in islice(cycle(mix.kinds), random.randint(4, 10)):
        arrival += random.choice([0, 0, 1, 3, 8])
        add(turn if mix.is_in_order else random.choice(mix.kinds), arrival)
    for kind, chance in UPSETS.items():
        if random.random() < chance:
            add(kind, random.randint(26, arrival + 20))
    return stories


def _add_node(world, name, rack):
    world.api.put_node(node(name, {"memory": "64Gi", "cpu": "8"}, {HOST: name, "rack": rack}))
