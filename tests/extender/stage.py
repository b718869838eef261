"""A stage is the fake cluster, with shorthand for tests. Sizes are in Gi."""

from extender.fake import objects
from extender.fake.cluster import FakeCluster
from extender.scheduling.settings import Settings
from extender.status.gauges import all_metrics
from tests.builders import make_pod


class Stage(FakeCluster):
    def __init__(self, settings=None, **nodes):
        super().__init__(settings or Settings("bf-js"))
        for name, size in nodes.items():
            self.add_node(name, size)

    def add_node(self, name, size, labels=None, **spec):
        self.api.put_node(objects.node(name, {"memory": f"{size}Gi", "cpu": "8"}, labels, **spec))
        self.settle()

    def create(self, name, size, **spec):
        """Neither the extender nor the scheduler has heard of the pod yet."""
        self.api.create(make_pod(name, size, **spec))

    def submit(self, name, size, **spec):
        self.create(name, size, **spec)
        self.settle()

    def finish(self, name):
        self.api.update(name, "status", phase="Succeeded")
        self.settle()

    def queue_behind_blocker(self, *sizes, **spec):
        """Fill node a, and queue pods named p3, p4 and so on."""
        self.submit("blocker", 10, nodeName="a")
        for size in sizes:
            self.submit(f"p{size}", size, **spec)

    @property
    def running(self):
        return {
            name: pod.node for name, pod in self.api.pods.items() if pod.node and not pod.finished
        }

    def metric(self, name, **labels):
        return all_metrics(self.extender).get_sample_value(f"snugfit_{name}", labels)
