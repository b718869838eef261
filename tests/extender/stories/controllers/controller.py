"""What all controllers share. Each is synced once a second, until it is done."""

from itertools import count

from tests.builders import make_pod


class Controller:
    minimum = 0  # Its pods state this.

    def __init__(self, world, name, spec):
        """All its pods have the fields of `spec`, and names that begin with its own."""
        self.world, self.api, self.name, self.spec = world, world.api, name, spec
        self.is_done = False
        self._serial = count()

    def run(self):
        """Start, and return the condition that it is done."""
        self.world.controllers.append(self)
        return lambda: self.is_done

    def make(self, part, requests, metadata, **spec):
        name = f"{self.name}-{part}-{next(self._serial)}"
        metadata = metadata | {"generateName": f"{self.name}-{part}-"}
        return self.world.make(make_pod(name, requests, metadata, **self.spec | spec))

    def pods(self):
        return [pod for name, pod in self.api.pods.items() if name.startswith(f"{self.name}-")]

    def active(self):
        return [pod for pod in self.pods() if not (pod.finished or pod.deleting)]

    def is_active(self, name):
        pod = self.api.pods.get(name)
        return pod is not None and not (pod.finished or pod.deleting)

    def is_working(self, name):
        """A pod whose node is lost does no work, though the API still shows it as running."""
        return self.is_active(name) and self.api.pods[name].node in self.api.nodes

    def delete_all(self):
        for pod in self.active():
            self.api.delete_gracefully(pod.name)

    def lacks(self):
        """Return how many more of its pods must start together. It is 0 if any may start alone."""
        return max(0, self.minimum - sum(bool(pod.node) for pod in self.active()))


def owner(kind, name):
    api = "batch/v1" if kind == "Job" else "apps/v1"
    reference = {"apiVersion": api, "kind": kind, "name": name, "uid": name, "controller": True}
    return {"ownerReferences": [reference]}


def raw_object(name, spec, status, **metadata):
    metadata |= {"name": name, "namespace": "default", "uid": name}
    return {"metadata": metadata, "spec": spec, "status": status}


def minimum_mark(minimum):
    return {"snugfit/min-count": str(minimum)} if minimum else {}
