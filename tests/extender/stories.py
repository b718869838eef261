"""Random workloads of pods that wait for one another, marked as their frameworks mark them.

A story is a generator. It makes pods, and yields each condition for which it then waits.
"""

from random import Random

from extender.kube.marks.names import GATE
from extender.kube.objects.kinds import BATCH_JOB
from extender.kube.objects.lineage import BatchJob
from extender.kube.schema import Owner
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from policies.core.options import Options
from tests.builders import make_pod
from tests.extender.stage import Stage

NODE = 64  # Gi.
HOST_PORT = [{"name": "side", "ports": [{"containerPort": 80, "hostPort": 80}]}]
TERM = {"labelSelector": {"matchLabels": {"app": "none"}}, "topologyKey": "zone"}
UNUSABLE = {
    "claim": {"volumes": [{"name": "v", "persistentVolumeClaim": {"claimName": "absent"}}]},
    "port": {"initContainers": HOST_PORT},
    "device": {"resourceClaims": [{"name": "gpu", "resourceClaimName": "in-use"}]},
    "spread": {"topologySpreadConstraints": [{"whenUnsatisfiable": "DoNotSchedule"}]},
    "affinity": {
        "affinity": {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [TERM]}}
    },
    "unknown": {},  # As a node's limit on volumes is: nothing on the pod shows it.
}
HOLDING = {
    "snug": Settings("snug"),
    "vqs": Settings("vqs"),
    "fifo-ff": Settings("fifo-ff"),
    "backfill": Settings("backfill"),
    "bf-js --stall": Settings("bf-js", Options(stall=True)),
}


def owned_by(kind, name):
    return {"ownerReferences": [{"kind": kind, "name": name, "uid": name, "controller": True}]}


class Story:
    """All its random choices are made before it waits, so each scheduler gets the same story."""

    def __init__(self, stage, name, seed, gated):
        self.stage, self.api, self.name, self.gated = stage, stage.api, name, gated
        self.random = Random(seed)

    def make(self, part, size, metadata=None, **spec):
        if self.gated:
            spec["schedulingGates"] = [{"name": GATE}]
        pod = make_pod(f"{self.name}-{part}", size, metadata, **spec)
        self.api.create(pod)
        return pod["metadata"]["name"]

    def started(self, *names):
        return lambda: all(self.api.pods[name].node for name in names)

    def after(self, seconds):
        due = self.api.now + seconds * SECOND
        return lambda: self.api.now >= due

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
            link = BatchJob(self.name, Owner("Pod", parent))
            self.stage.extender.observe_references(BATCH_JOB, [(False, link)])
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


def unfinished(stage, seed, gated=False, limit=1500):
    """Play one seed's stories on the stage. Returns those that had not ended at the limit."""
    random = Random(seed)
    stage.rules_out = lambda pod, node: "unusable" in pod
    for number in range(random.randint(1, 3)):
        stage.add_node(f"n{number}", NODE)
    warm_up = Story(stage, "earlier", seed, gated).lone_pod()  # So that `snug` will keep room.
    stories, arrival = {"earlier": _from(stage, 0, warm_up)}, 25
    for number in range(random.randint(4, 10)):
        kind = random.choice(KINDS)
        name = f"{kind.__name__.split('_')[0]}{number}"
        arrival += random.choice([0, 0, 1, 3, 8])
        stories[name] = _from(stage, arrival, kind(Story(stage, name, random.random(), gated)))

    waits = {name: next(story) for name, story in stories.items()}
    for _ in range(limit):
        for name in list(waits):
            while name in waits and waits[name]():
                waits[name] = next(stories[name], None)
                if waits[name] is None:
                    del waits[name]
        if not waits:
            break
        stage.settle()
        stage.advance(1)
    return set(waits)


def _from(stage, seconds, story):
    due = stage.api.now + seconds * SECOND
    yield lambda: stage.api.now >= due
    yield from story


class Stock(Stage):
    """kube-scheduler alone: oldest first, to the fullest node or the emptiest."""

    def __init__(self, sign):
        super().__init__()
        self.sign = sign

    def post(self, verb, pod, NodeNames):
        if verb == "filter":
            return {"NodeNames": NodeNames}
        used = {name: self.api.used.get(name, {}).get("memory", 0) for name in NodeNames}
        return [{"Host": name, "Score": self.sign * used[name]} for name in NodeNames]

    def deliver(self):
        self.api.pod_events.clear()


def stock_finishes(seed):
    """Under both of its strategies. Many workloads deadlock by themselves."""
    return not any(unfinished(Stock(sign), seed, limit=400) for sign in (1, -1))
