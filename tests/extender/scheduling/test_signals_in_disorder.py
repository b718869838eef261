"""Whatever order things happen in, the pods that ask have the signal in the end, and no others."""

from random import Random

import pytest

from extender.fake import objects
from policies.core.amounts import SECOND
from tests.extender.scaling import GATED, marks, scaling_stage, signalled, skip, writes

NAMES = ["p", "q", "r", "s", "g0", "g1", "g2", "g3"]
KINDS = [GATED, GATED, GATED, GATED | {"priority": 5}, {}, {"schedulerName": "other"}]
GPU = "example.com/gpu"


class Disorder:
    """Each method is one step. The extender hears of nothing until it is told."""

    def __init__(self, seed):
        self.rng = rng = Random(seed)
        self.stage = scaling_stage(rng.choice([0, 20]), rng.choice(["snug", "bf-js", "vqs-bf"]))
        self.api, self.stage.watching = self.stage.api, False

    def make_a_pod(self):
        rng, name = self.rng, self.rng.choice(NAMES)
        if name in self.api.pods:
            self.api.delete(name)
        request = {"memory": f"{rng.randint(3, 10)}Gi"} | rng.choice([{}, {}, {GPU: "1"}])
        if name[0] == "g":
            self.stage.create(name, request, metadata=marks(pod_group="g", min_count=3), **GATED)
        else:
            self.stage.create(name, request, **rng.choice(KINDS))

    def end_a_pod(self):
        name = self.rng.choice(NAMES)
        if name in self.api.pending and self.rng.random() < 0.5:
            self.api.update(name, "metadata", deletionTimestamp="2024-01-01T00:00:00Z")
        elif name in self.api.pods:
            self.api.delete(name)

    def change_a_node(self):
        rng, name = self.rng, self.rng.choice("ab")
        if name in self.api.nodes and rng.random() < 0.5:
            self.api.delete_node(name)
        else:
            room = {"memory": "10Gi"} | rng.choice([{}, {GPU: "2"}])
            self.api.put_node(objects.node(name, room, unschedulable=rng.random() < 0.3))

    def lift_a_gate(self):
        if (name := self.rng.choice(NAMES)) in self.api.pending:
            self.api.update(name, "spec", schedulingGates=[])

    def deliver_one_event(self):
        if self.api.pod_events:
            self.stage.extender.observe_pods([self.api.pod_events.popleft()])

    def let_time_pass(self):
        self.api.now += self.rng.choice([1, 4, 21]) * SECOND
        self.stage.extender.tick()

    def lose_the_lease_a_moment(self):
        self.stage.extender.set_leading(False)
        assert not self.stage.signaller.send_due()
        self.stage.extender.set_leading(True)

    def send_signals(self):
        ungated = {name: pod for name, pod in self.api.pods.items() if not pod.gates}
        self.stage.signaller.send_due()
        assert ungated.items() <= self.api.pods.items()

    def play(self, steps):
        stage = self.stage
        often = self.make_a_pod, self.let_time_pass, self.send_signals, self.deliver_one_event
        cluster = self.end_a_pod, self.change_a_node, stage.send_wakes, stage.schedule
        seldom = self.lift_a_gate, self.lose_the_lease_a_moment, stage.list, stage.restart
        for _ in range(steps):
            self.rng.choice([*often * 4, *cluster * 2, *[stage.deliver] * 4, *seldom])()
            assert not stage.extender.metrics.registry.get_sample_value("snugfit_errors_total")

    def come_to_rest(self):
        self.stage.watching = True
        self.stage.settle()
        for _ in range(12):
            skip(self.stage, 30)


def those_that_ask(stage):
    with stage.extender.reading() as cache:
        pods = (cache.pending[job.name].pod for job in cache.pool.decider.asking.all_jobs())
        return {pod.name for pod in pods if pod.gates}


@pytest.mark.parametrize("seed", range(15))
def test_the_gated_pods_that_ask_are_signalled_and_no_pod_without_a_gate_is_written_to(seed):
    disorder = Disorder(seed)
    stage, api = disorder.stage, disorder.api
    for _ in range(3):
        stage.watching = False
        disorder.play(60)
        disorder.come_to_rest()

        assert signalled(stage) == those_that_ask(stage)
        alone = (api.pods[name] for name in api.pending if name[0] != "g")
        assert all(p.wants_a_node for p in alone if p.scheduler == "snugfit" and not p.deleting)
        before = writes(stage)
        skip(stage, 30)
        assert writes(stage) == before
