"""Whatever order the watch, the webhook and the wake-ups run in, the cache comes right."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from extender.fake import objects
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND, minus
from policies.core.options import Options
from snugfit_common.registry import built_in_names
from tests.builders import make_pod
from tests.extender.stage import Stage

MAX_HOLD = 20
PODS = st.sampled_from("pqrstuv")
NODES = st.sampled_from("abc")
KEEPING = [8, 7, 10, 10, 2]  # `snug` keeps the room on a for a pod of 10, and holds that of 2.
KINDS = [
    *({}, {}, {}),
    {"priority": 5},
    {"owner": "ReplicaSet"},
    {"nodeSelector": {"name": "b"}},
    {"schedulingGates": [{"name": "snugfit/queue"}]},
    {"schedulerName": "other"},
]


class Disorder(RuleBasedStateMachine):
    def __init__(self, policy):
        super().__init__()
        self.stage = Stage(Settings(policy, Options(max_hold=MAX_HOLD * SECOND)), a=10, b=8)
        self.api = self.stage.api
        self.stage.watching = False
        self.stage.rules_out = lambda pod, node: (pod, node) in {("p", "a"), ("q", "b")}
        self.delivered, self.offers = [], []

    @initialize(sizes=st.just(KEEPING) | st.lists(st.integers(1, 10), min_size=3, max_size=7))
    def start_crowded(self, sizes):
        self.stage.submit("earlier", 1)  # `snug` keeps no room until it has seen a pod end.
        self.catch_up()
        self.api.now += 100 * SECOND
        self.api.delete("earlier")
        for name, size in zip("vutsrqp", sizes, strict=False):
            self.stage.submit(name, size)
            self.catch_up()
        if sizes == KEEPING and self.stage.settings.policy == "snug":
            assert self.stage.metric("kept_nodes") == 1

    # The cluster changes.

    @rule(name=PODS, size=st.integers(0, 11), kind=st.sampled_from(KINDS), cpu=st.booleans())
    def make_pod_under_its_name(self, name, size, kind, cpu):
        if name in self.api.pods:
            self.api.delete(name)
        requests = {"memory": f"{size}Gi", "cpu": str(3 * cpu)}
        self.api.create(make_pod(name, requests, **kind))

    @rule(name=PODS, delete=st.booleans())
    def end_pod(self, name, delete):
        if name in self.stage.running and not delete:
            self.api.update(name, "status", phase="Succeeded")
        elif name in self.api.pods:
            self.api.delete(name)

    @rule(name=PODS, node=NODES)
    def someone_else_binds(self, name, node):
        if name in self.api.pending and not self.api.pods[name].gates:
            self.api.bind(name, node)

    @rule(name=PODS, node=NODES)
    def nominate(self, name, node):
        if name in self.api.pending and not self.api.pods[name].gates:
            self.api.update(name, "status", nominatedNodeName=node)

    @rule(name=NODES, size=st.sampled_from([None, 4, 10]), cordoned=st.booleans())
    def change_node(self, name, size, cordoned):
        if size:
            allocatable = {"memory": f"{size}Gi", "cpu": "8"}
            self.api.put_node(
                objects.node(name, allocatable, {"name": name}, unschedulable=cordoned)
            )
        elif name in self.api.nodes:
            self.api.delete_node(name)

    # The extender hears of it: late, twice, or through a new list.

    @rule(count=st.integers(1, 4))
    def deliver_pod_events(self, count):
        events = self.api.pod_events
        self.delivered = [events.popleft() for _ in range(min(count, len(events)))]
        self.stage.extender.observe_pods(self.delivered)

    @rule()
    def deliver_them_again(self):
        for event in self.delivered:
            self.stage.extender.observe_pods([event])

    @precondition(lambda self: self.api.node_events)
    @rule()
    def deliver_a_node_event(self):
        self.stage.extender.observe_nodes([self.api.node_events.popleft()])

    @rule()
    def catch_up(self):
        self.delivered = []
        self.stage.deliver()

    @rule(restart=st.booleans())
    def lose_events_and_list(self, restart):
        self.delivered = []
        self.stage.restart() if restart else self.stage.list()

    @rule()
    def lose_the_lease_and_regain_it(self):
        self.stage.extender.set_leading(False)
        self.stage.extender.set_leading(True)

    # kube-scheduler works, sometimes on an old copy.

    @rule(name=PODS)
    def try_pod(self, name):
        if name in self.api.to_try:
            self.stage.try_pod(name)

    @rule()
    def try_all_pods(self):
        self.stage.schedule()

    @rule(name=PODS, nodes=st.lists(NODES, min_size=1, unique=True))
    def prepare_an_offer(self, name, nodes):
        if name in self.api.pending and not self.api.pods[name].gates:
            self.offers.append({"Pod": self.api.objects[name], "NodeNames": nodes})

    @precondition(lambda self: self.offers)
    @rule()
    def make_an_old_offer_and_ignore_the_answer(self):
        offer = self.offers.pop()
        answer = self.stage.client.post("/filter", json=offer).json
        assert set(answer["NodeNames"]) <= set(offer["NodeNames"])
        if answer["NodeNames"]:
            self.api.retry_all()  # As it does when a binding fails.

    @rule()
    def send_wakes(self):
        self.stage.send_wakes()

    @rule(seconds=st.sampled_from([1, 4, 11, 61]))
    def time_passes(self, seconds):
        self.api.now += seconds * SECOND
        self.stage.extender.tick()

    @invariant()
    def nothing_has_gone_wrong_inside(self):
        assert self.stage.metric("errors_total") == 0

    def teardown(self):
        stage, api = self.stage, self.api
        for name in api.pending:  # kube-scheduler clears a nomination that came to nothing.
            api.update(name, "status", nominatedNodeName="")
        stage.watching = True
        for step in range(80):  # Short of the five minutes after which kube-scheduler retries.
            self.time_passes(3)
            stage.settle()
            if step >= 60 and not stage.metric("reserved_pods"):
                break

        assert stage.metric("reserved_pods") == 0
        ours = [api.pods[name] for name in api.pending if api.pods[name].scheduler == "snugfit"]
        assert not [p.name for p in ours for m in api.nodes.values() if stage.fits(p, m)]
        self.nothing_has_gone_wrong_inside()
        with stage.extender.reading() as cache:
            pool = cache.pool
            assert cache.pending.keys() == {pod.uid for pod in ours}
            assert pool.bound.keys() == {api.pods[name].uid for name in stage.running}
            assert pool.nodes == api.nodes
            for name, node in pool.cluster.nodes.items():
                used = api.used.get(name, {})
                free = minus(pool.allocatable(name), pool.amounts(used, used.get("pods", 0)))
                assert [max(0, amount) for amount in node.free] == [max(0, a) for a in free]


@pytest.mark.parametrize("policy", sorted({*built_in_names()} & {"bf-js", "vqs", "vqs-bf", "snug"}))
def test_every_pod_that_fits_runs_and_our_view_is_the_apis(policy):
    examples = settings(max_examples=settings().max_examples // 3, stateful_step_count=40)
    run_state_machine_as_test(lambda: Disorder(policy), settings=examples)
