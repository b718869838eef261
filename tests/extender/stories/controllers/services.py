"""These are Kubernetes' controllers of Deployments and StatefulSets, with their rolling updates."""

from collections import Counter

from tests.builders import make_pod
from tests.extender.stories.controllers.controller import (
    Controller,
    minimum_mark,
    owner,
    raw_object,
)

READY = {"type": "Ready", "status": "True"}


class Service(Controller):
    """A replica is Ready a second after its start. Raise `revision` to roll the service."""

    def __init__(self, world, name, spec, requests, replicas, minimum):
        super().__init__(world, name, spec)
        self.requests, self.replicas, self.minimum = requests, replicas, minimum
        self.revision = 1
        self._revisions = {}  # This goes by the pod's name.
        self._has_started = {}  # This goes by its UID.

    def sync(self):
        for pod in self.active():
            if self.is_working(pod.name) and not self.is_ready(pod.name):
                if pod.uid not in self._has_started:
                    self._has_started[pod.uid] = self.world.after(1)
                elif self._has_started[pod.uid]():
                    conditions = [*self.api.objects[pod.name]["status"]["conditions"], READY]
                    self.api.update(pod.name, "status", phase="Running", conditions=conditions)
        self.reconcile()

    def is_ready(self, name):
        return self.is_working(name) and READY in self.api.objects[name]["status"]["conditions"]

    def is_rolled_out(self):
        states = [(self._revisions[p.name], self.is_ready(p.name)) for p in self.active()]
        return states == [(self.revision, True)] * self.replicas

    def delete(self):
        self.delete_all()
        self.is_done = True

    def _metadata(self, labels):
        return {"labels": {"app": self.name} | labels, "annotations": minimum_mark(self.minimum)}


class Deployment(Service):
    def __init__(self, *arguments, surge, unavailable):
        super().__init__(*arguments)
        self.surge, self.unavailable = surge, unavailable
        self._wanted = Counter({1: self.replicas})  # Each revision's ReplicaSet has this size.

    def reconcile(self):
        wanted, new = self._wanted, self.revision
        wanted[new] = min(self.replicas, wanted[new] + self.replicas + self.surge - wanted.total())
        unready = wanted[new] - sum(self.is_ready(pod.name) for pod in self._of(new))
        spare = wanted.total() - unready - (self.replicas - self.unavailable)
        if new > 1 and spare > 0:
            wanted[new - 1] = max(0, wanted[new - 1] - spare)
        for revision, size in wanted.items():
            self._scale(revision, size)

    def lacks(self):
        """Once a replica runs, the next may be all that a rollout makes."""
        return 0 if any(pod.node for pod in self.active()) else self.minimum

    def _of(self, revision):
        return [pod for pod in self.active() if self._revisions[pod.name] == revision]

    def _scale(self, revision, size):
        hashed = f"{revision}d4b8c7f9"
        name = f"{self.name}-{hashed}"
        pods = sorted(self._of(revision), key=lambda p: (not self.is_ready(p.name), not p.node))
        metadata = self._metadata({"pod-template-hash": hashed})
        annotations = {
            "deployment.kubernetes.io/revision": str(revision),
            "deployment.kubernetes.io/desired-replicas": str(self.replicas),
            "deployment.kubernetes.io/max-replicas": str(self.replicas + self.surge),
        }
        marks = {"labels": metadata["labels"], "annotations": annotations}
        marks |= owner("Deployment", self.name)
        spec = {"replicas": size, "template": {"metadata": metadata}}
        self.world.put("replicasets", raw_object(name, spec, {"replicas": len(pods)}, **marks))
        for pod in pods[size:]:
            self.api.delete_gracefully(pod.name)
        for _ in range(size - len(pods)):
            made = self.make(hashed, self.requests, metadata | owner("ReplicaSet", name))
            self._revisions[made] = revision


class StatefulSet(Service):
    def __init__(self, *arguments, is_ordered):
        super().__init__(*arguments)
        self.is_ordered = is_ordered

    def reconcile(self):
        policy = "OrderedReady" if self.is_ordered else "Parallel"
        spec = {"replicas": self.replicas, "podManagementPolicy": policy}
        spec["template"] = {"metadata": self._metadata({})}
        self.world.put("statefulsets", raw_object(self.name, spec, {"replicas": len(self.pods())}))
        names = [f"{self.name}-{ordinal}" for ordinal in range(self.replicas)]
        for ordinal, name in enumerate(names):
            if name not in self.api.pods:
                self._make(name, ordinal)
            if self.is_ordered and not self.is_ready(name):
                return
        for name in reversed(names):
            if self._revisions[name] != self.revision and self.is_active(name):
                self.api.delete_gracefully(name)
                self.world.after(1)  # It may have gone at once, and the next sync remakes it.
                return
            if not self.is_ready(name):
                return

    def lacks(self):
        return 0 if self.is_ordered else super().lacks()

    def _make(self, name, ordinal):
        labels = {
            "controller-revision-hash": f"{self.name}-{self.revision}",
            "statefulset.kubernetes.io/pod-name": name,
            "apps.kubernetes.io/pod-index": str(ordinal),
        }
        metadata = self._metadata(labels) | owner("StatefulSet", self.name)
        metadata["generateName"] = f"{self.name}-"
        self.world.make(make_pod(name, self.requests, metadata, **self.spec))
        self._revisions[name] = self.revision
