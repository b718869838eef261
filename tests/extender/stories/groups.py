"""This family's pods wait for one another, and are marked as their frameworks mark them.

They have one priority, no minimum, and a pool that never changes.
"""

from random import Random

from tests.builders import make_pod
from tests.extender.stories import UNUSABLE, owned_by

NODE = 64  # Gi.


class Story:
    """All its random choices are made before it waits, so each scheduler gets the same story."""

    def __init__(self, world, name, seed):
        self.world, self.api, self.name = world, world.api, name
        self.after = world.after
        self.random = Random(seed)

    def make(self, part, size, metadata=None, **spec):
        return self.world.make(make_pod(f"{self.name}-{part}", size, metadata, **spec))

    def started(self, *names):
        return lambda: all(self.api.pods[name].node for name in names)

    def end(self, *names):
        for name in names:
            self.api.update(name, "status", phase="Succeeded")

    def run_apart(self, names, seconds):
        """Each ends so long after its own start."""
        due = {}

        def all_ended():
            for name in names:
                pod = self.api.pods[name]
                if pod.node and not pod.finished and due.setdefault(name, self.after(seconds))():
                    self.end(name)
            return all(self.api.pods[name].finished for name in names)

        return all_ended

    def duration(self):
        return self.random.choice([3, 5, 8, 13, 20])

    # The stories.

    def lone_pod(self):
        size = self.random.choice([2, 6, 12, 24, 40, 60, 64])
        yield self.run_apart([self.make("pod", size)], self.duration())

    def array(self):
        size, count = self.random.choice([4, 12, 24]), self.random.randint(3, 9)
        names = [self.make(n, size, owned_by("Job", self.name)) for n in range(count)]
        yield self.run_apart(names, self.duration())

    def parent_and_children(self):
        random, parent = self.random, f"{self.name}-parent"
        spark = {"labels": {"spark-app-selector": self.name}}
        ours, theirs = random.choice(
            [
                ({}, owned_by("Pod", parent)),
                (spark, spark | owned_by("Pod", parent)),
                (owned_by("EphemeralRunner", self.name), {"labels": {"runner-pod": parent}}),
                (owned_by("Job", "launcher-" + self.name), owned_by("Job", self.name)),
                ({}, {}),  # Nothing marks them.
            ]
        )
        if theirs == owned_by("Job", self.name):
            metadata = {"name": self.name, "uid": self.name} | owned_by("Pod", parent)
            self.world.put("jobs", {"metadata": metadata})
        size, seconds = random.choice([4, 6, 12, 24]), self.duration()
        rounds = [random.randint(1, 3) for _ in range(random.randint(1, 2))]
        yield self.started(self.make("parent", random.choice([1, 4, 8]), ours))
        for number, count in enumerate(rounds):
            yield self.after(1)
            children = [self.make(f"{number}-{n}", size, theirs) for n in range(count)]
            yield self.run_apart(children, seconds)
        self.end(parent)

    def group_that_ends_together(self):
        random = self.random
        marks = random.choice(
            [
                owned_by("TFJob", self.name),
                {"labels": {"training.kubeflow.org/job-name": self.name}},
                {"labels": {"jobset.sigs.k8s.io/jobset-name": self.name}},
                {"labels": {"ray.io/cluster": self.name}},
                {"annotations": {"snugfit/pod-group": self.name}},
            ]
        )
        sizes = [random.choice([4, 16]), *[random.choice([8, 20, 32])] * random.randint(1, 3)]
        names = [self.make(n, size, marks) for n, size in enumerate(sizes)]
        seconds = self.duration()
        yield self.started(*names)
        yield self.after(seconds)
        self.end(*names)

    def rollout(self):
        size, seconds = self.random.choice([2, 8, 16]), self.duration()
        yield self.started(old := self.make("old", size, owned_by("ReplicaSet", "old")))
        yield self.after(seconds)
        yield self.started(new := self.make("new", size, owned_by("ReplicaSet", "new")))
        self.end(old)
        yield self.after(seconds)
        self.end(new)

    def unusable_pods(self):
        kind, size = self.random.choice(sorted(UNUSABLE)), self.random.choice([8, 32, 60])
        for n in range(self.random.randint(1, 3)):
            self.make(f"unusable-{n}", size, **UNUSABLE[kind])
        yield lambda: True


KINDS = (
    *[Story.lone_pod] * 3,
    *[Story.parent_and_children] * 2,
    *[Story.group_that_ends_together] * 2,
    *(Story.array, Story.rollout, Story.unusable_pods),
)


def stories_of(world, seed):
    """Add the seed's nodes, and return its stories by name, each with the second of its start."""
    random = Random(seed)
    world.rules_out = lambda pod, node: "unusable" in pod
    for number in range(random.randint(1, 3)):
        world.add_node(f"n{number}", NODE)
    warm_up = Story(world, "earlier", seed).lone_pod()  # So that `snug` will keep room.
    stories, arrival = {"earlier": (0, warm_up)}, 25
    for number in range(random.randint(4, 10)):
        kind = random.choice(KINDS)
        name = f"{kind.__name__.split('_')[0]}{number}"
        arrival += random.choice([0, 0, 1, 3, 8])
        stories[name] = arrival, kind(Story(world, name, random.random()))
    return stories
