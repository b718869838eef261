"""Gangs start whole on the fake cluster. Nodes have 10Gi."""

import logging
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extender.fake import objects
from extender.kube.marks.gangs import PodGroup
from extender.kube.marks.names import GATE
from extender.kube.objects.kinds import BATCH_JOB, CLAIM, POD_GROUPS
from extender.kube.objects.lineage import BatchJob
from extender.kube.objects.volumes import Claim
from extender.kube.schema import Requirement
from extender.kube.watch_state import WatchState
from extender.scheduling.settings import Settings
from snugfit_common.registry import built_in_names
from tests.builders import make_pod
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": GATE}]}
NATIVE, _, PLUGINS, VOLCANO = POD_GROUPS
every_policy = pytest.mark.parametrize("policy", built_in_names())
with_and_without_gates = pytest.mark.parametrize("gate", [{}, GATED], ids=["ungated", "gated"])


class Pool(Stage):
    def __init__(self, nodes, policy="snug", **settings):
        super().__init__(Settings(policy, **settings), **dict.fromkeys(nodes, 10))

    def add(self, name, size=8, metadata=None, **spec):
        self.api.create(make_pod(name, size, metadata, **spec))

    def member(self, name, minimum, size=8, **spec):
        """Add a member of the gang that is named by the pod's first letter."""
        self.add(name, size, marked(name[0], minimum), **spec)
        self.settle()

    def gang(self, name, members, minimum=None, size=8, **spec):
        for number in range(members):
            self.member(f"{name}{number}", minimum or members, size, **spec)

    def serve(self, kind, *facts):
        self.extender.references.watches[kind.name] = WatchState()
        self.extender.replace_references(kind, facts)
        self.settle()

    def fail(self, name):
        self.api.update(name, "status", phase="Failed")
        self.settle()

    def preempts(self, name):
        victims = {"a": {"Pods": [{"UID": "victim"}], "NumPDBViolations": 0}}
        answer = self.post("preempt", name, NodeNameToMetaVictims=victims)
        return bool(answer["NodeNameToMetaVictims"])


def marked(group, minimum):
    return {"annotations": {"snugfit/pod-group": group, "snugfit/min-count": str(minimum)}}


@pytest.fixture(autouse=True)
def _no_errors(caplog):
    yield
    assert not [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR]


@every_policy
@with_and_without_gates
def test_a_gang_that_is_too_wide_binds_nothing_and_a_lone_pod_starts(policy, gate):
    pool = Pool("ab", policy)
    pool.gang("g", 3, **gate)
    pool.submit("lone", 8, **gate)

    assert pool.running.keys() == {"lone"}
    assert pool.metric("reserved_pods") == 0


@every_policy
@with_and_without_gates
def test_of_two_interleaved_gangs_one_starts_whole_and_then_the_other(policy, gate):
    pool = Pool("abcd", policy)
    for name in "x0", "y0", "x1", "y1":
        pool.member(name, 3, **gate)
    assert not pool.running
    pool.member("x2", 3, **gate)
    pool.member("y2", 3, **gate)
    assert pool.running.keys() == {"x0", "x1", "x2"}

    pool.finish("x0")
    assert len(pool.running) == 2
    pool.finish("x1")
    assert pool.running.keys() == {"x2", "y0", "y1", "y2"}


MARKS = {
    "labels": ({"labels": marked("g", 2)["annotations"]}, {}, None),
    "kueue": (
        {
            "labels": {"kueue.x-k8s.io/pod-group-name": "g"},
            "annotations": {"kueue.x-k8s.io/pod-group-total-count": "2"},
        },
        {},
        None,
    ),
    "volcano, by annotation": (
        {
            "annotations": {
                "scheduling.k8s.io/group-name": "g",
                "scheduling.volcano.sh/group-min-member": "2",
            }
        },
        {},
        None,
    ),
    "volcano": ({"annotations": {"scheduling.k8s.io/group-name": "g"}}, {}, VOLCANO),
    "scheduler-plugins": ({"labels": {"scheduling.x-k8s.io/pod-group": "g"}}, {}, PLUGINS),
    "kubernetes": ({}, {"schedulingGroup": {"podGroupName": "g"}}, NATIVE),
}


def pod_group(kind, minimum, is_tried_whole=False):
    return PodGroup(f"{kind.name.split('.', 2)[2]}/default/g", minimum, is_tried_whole)


@pytest.mark.parametrize("marks", MARKS)
def test_each_kind_of_mark_makes_a_gang_even_beside_a_frameworks(marks):
    metadata, spec, kind = MARKS[marks]
    pool = Pool("ab")
    if kind:
        pool.serve(kind, pod_group(kind, 2))
    for name in "first", "second":
        assert not pool.running
        labels = metadata.get("labels", {}) | {"training.kubeflow.org/job-name": name}
        pool.add(name, 8, metadata | {"labels": labels}, **spec)
        pool.settle()

    assert len(pool.running) == 2


@pytest.mark.parametrize(
    ("marks", "starts"),
    [
        ({"kueue.x-k8s.io/pod-group-fast-admission": "true"}, True),
        ({"kueue.x-k8s.io/pod-group-fast-admission": "false"}, False),
        ({"kueue.x-k8s.io/pod-group-fast-admission": "true", "snugfit/min-count": "2"}, False),
    ],
)
def test_kueues_count_is_no_minimum_for_pods_that_it_admits_one_by_one(marks, starts):
    pool, (metadata, _, _) = Pool("ab"), MARKS["kueue"]
    pool.add("first", 8, metadata | {"annotations": metadata["annotations"] | marks})
    pool.settle()

    assert bool(pool.running) == starts


def test_pods_wait_a_little_for_their_pod_group_and_not_at_all_without_its_api():
    pool, (metadata, _, _) = Pool("abc"), MARKS["volcano"]
    pool.add("no-api", 8, metadata)
    pool.settle()
    pool.api.delete("no-api")
    assert pool.bindings

    pool.serve(VOLCANO)
    pool.add("early", 8, metadata)
    pool.advance(14)
    assert not pool.running
    pool.advance(2)
    assert pool.running.keys() == {"early"}


def test_a_pod_group_may_come_after_its_pods_and_its_minimum_may_change():
    pool, (metadata, _, _) = Pool("ab"), MARKS["volcano"]
    pool.serve(VOLCANO)
    for name in "xyz":
        pool.add(name, 8, metadata)
    pool.serve(VOLCANO, pod_group(VOLCANO, 3))
    pool.advance(60)
    assert not pool.running

    pool.serve(VOLCANO, pod_group(VOLCANO, 2))
    assert pool.running.keys() == {"x", "y"}


@pytest.mark.parametrize("owner", ["Job", "StatefulSet"])
def test_a_minimum_alone_makes_a_gang_of_an_owners_pods(owner):
    pool = Pool("ab")
    for name in "xy":
        assert not pool.running
        pool.add(name, 8, {"annotations": {"snugfit/min-count": "2"}}, owner=owner)
        pool.settle()

    assert len(pool.running) == 2


def test_a_gangs_minimum_may_be_a_mark_on_its_job():
    pool = Pool("ab")
    pool.serve(BATCH_JOB, BatchJob("owner", None, min_count=3))
    for name in "xyz":
        pool.submit(name, 8, owner="Job")

    assert not pool.running


def test_pods_of_the_group_count_without_a_minimum_of_their_own():
    pool, plain = Pool("abc"), {"annotations": {"snugfit/pod-group": "g"}}
    pool.add("driver", 8, plain)
    pool.settle()
    pool.member("g0", 4, size=5)
    pool.add("worker", 5, plain)
    pool.settle()
    assert pool.running.keys() == {"driver"}

    pool.member("g1", 4)
    assert len(pool.running) == 4


@pytest.mark.parametrize("text", ["three", "", "-2", "1.5", "9" * 30])
def test_a_minimum_that_cannot_be_read_is_ignored_and_explained(text):
    pool = Pool("a")
    pool.gang("g", 2, minimum=text or " ")

    assert pool.running.keys() == {"g0"}
    assert "snugfit/min-count is ignored" in pool.client.get("/explain/default/g1").text


@with_and_without_gates
def test_a_member_that_requests_nothing_counts_and_waits_for_the_rest(gate):
    pool = Pool("ab")
    pool.submit("blocker", 8)
    pool.member("g-launcher", 3, size=0, **gate)
    pool.gang("g", 2, minimum=3, **gate)
    pool.advance(3)
    assert pool.running.keys() == {"blocker"}

    pool.finish("blocker")
    assert pool.running.keys() == {"g-launcher", "g0", "g1"}


@pytest.mark.parametrize("end", ["finish", "delete"])
def test_pods_past_a_gangs_minimum_are_ordinary(end):
    pool = Pool("ab")
    pool.gang("g", 3, minimum=2)
    for name in "g0", "g1":
        if end == "delete":
            pool.api.delete(name)
        else:
            pool.api.update(name, "status", phase="Succeeded")
    pool.settle()

    assert pool.running.keys() == {"g2"}


def test_the_last_pod_of_a_job_starts_alone_but_a_new_job_of_that_name_is_a_gang_again():
    pool = Pool("ab")
    pool.gang("g", 2, owner="Job")
    pool.finish("g0")
    pool.finish("g1")
    pool.restart()
    pool.member("g-last", 2, owner="Job")
    assert pool.running.keys() == {"g-last"}

    pool.finish("g-last")
    again = {"ownerReferences": [{"kind": "Job", "name": "owner", "uid": "again"}]}
    pool.add("g-again", 8, marked("g", 2) | again)
    pool.settle()
    assert not pool.running


@every_policy
def test_a_replacement_for_a_failed_member_goes_first(policy):
    pool = Pool("abc", policy)
    pool.gang("g", 3)
    for name in "x", "y":
        pool.submit(name, 9)
    pool.gang("h", 2, size=5)
    pool.submit("stranger", 9, nodeName=pool.running["g0"], schedulerName="other")
    pool.fail("g0")
    pool.member("g-new", 3)

    pool.fail("g1")
    assert pool.running.keys() == {"stranger", "g2", "g-new"}


@pytest.mark.parametrize("owner", ["Job", "StatefulSet"])
def test_members_that_exit_cleanly_when_they_are_deleted_have_not_succeeded(owner):
    pool = Pool("ab")
    pool.gang("g", 2, owner=owner)
    for name in "g0", "g1":
        pool.api.update(name, "metadata", deletionTimestamp="2023-11-14T22:13:20Z")
    pool.settle()
    for name in "g0", "g1":
        pool.finish(name)
    pool.member("g-new", 2, owner=owner)
    pool.advance(20)

    assert not pool.running


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("is_managed", [False, True])
def test_a_deleted_member_that_exits_cleanly_counts_only_if_kueue_manages_it(is_managed, restarts):
    pool, (metadata, _, _) = Pool("ab"), MARKS["kueue"]
    if is_managed:
        metadata = metadata | {"labels": metadata["labels"] | {"kueue.x-k8s.io/managed": "true"}}
    for name in "clean", "killed":
        pool.add(name, 8, metadata)
    pool.settle()
    pool.api.update("clean", "metadata", deletionTimestamp="2023-11-14T22:13:20Z")
    pool.settle()
    pool.finish("clean")
    pool.fail("killed")
    if restarts:
        pool.restart()
    pool.add("again", 8, metadata)
    pool.advance(1 if is_managed else 20)

    assert ("again" in pool.running) == is_managed


@pytest.mark.parametrize(("members", "running"), [(1, 1), (3, 0)])
def test_bare_pods_after_their_gang_has_ended_are_a_new_gang_or_else_stragglers(members, running):
    pool = Pool("abc")
    pool.gang("g", 3)
    for name in "g0", "g1", "g2":
        pool.finish(name)
    pool.api.delete_node("c")
    pool.gang("g-again", members, minimum=3)
    assert not pool.running

    pool.advance(20)
    assert len(pool.running) == running


def test_members_wait_for_devices_that_no_node_has_yet():
    pool, spread = Pool("a"), [{"whenUnsatisfiable": "DoNotSchedule"}]
    for name in "g0", "g1":
        pod = make_pod(
            name, {"nvidia.com/gpu": "1"}, marked("g", 2), topologySpreadConstraints=spread
        )
        pool.api.create(pod)
    for name in "gpu-1", "gpu-2":
        pool.advance(2)
        assert not pool.running
        pool.api.put_node(objects.node(name, {"memory": "10Gi", "nvidia.com/gpu": "1"}))
    pool.settle()

    assert len(pool.running) == 2


def test_a_member_that_requests_nothing_must_still_have_a_node_that_takes_it():
    pool = Pool("ab")
    pool.member("g-launcher", 3, size=0, nodeSelector={"role": "launcher"})
    pool.gang("g", 2, minimum=3)
    assert not pool.running

    pool.add_node("c", 1, {"role": "launcher"})
    pool.advance(1)
    assert len(pool.running) == 3


def test_a_bound_launcher_with_no_request_and_no_minimum_counts():
    pool = Pool("ab")
    pool.add("launcher", 0, {"annotations": {"snugfit/pod-group": "g"}})
    pool.settle()
    pool.gang("g", 2, minimum=3)

    assert len(pool.running) == 3


@with_and_without_gates
def test_a_launcher_outside_the_pool_starts_with_its_workers_inside(gate):
    pool = Pool("", node_selector=(Requirement("pool", "In", ("batch",)),))
    pool.add_node("system", 10, {"pool": "system"})
    pool.add_node("a", 10, {"pool": "batch"})
    pool.member("g-launcher", 3, size=1, nodeSelector={"pool": "system"}, **gate)
    pool.gang("g", 2, minimum=3, **gate)
    pool.api.retry_all()
    pool.advance(3)
    assert not pool.running

    pool.add_node("b", 10, {"pool": "batch"})
    assert sorted(pool.running.values()) == ["a", "b", "system"]


def test_a_gang_that_has_failed_altogether_starts_whole_again():
    pool = Pool("ab")
    pool.gang("g", 2)
    pool.fail("g0")
    pool.fail("g1")
    pool.member("g-new", 2)
    assert not pool.running

    pool.member("g-newer", 2)
    assert len(pool.running) == 2


@with_and_without_gates
def test_no_member_binds_while_one_lacks_its_volume(gate):
    pool, volume = Pool("ab"), {"name": "data", "persistentVolumeClaim": {"claimName": "data"}}
    pool.member("g0", 2, **gate)
    pool.member("g1", 2, volumes=[volume], **gate)
    assert (pool.running, pool.metric("reserved_pods")) == ({}, 0)
    assert "claim data does not exist" in pool.client.get("/explain/default/g0").text

    pool.extender.observe_references(CLAIM, [(False, Claim("default/data", "v", "", False, False))])
    pool.settle()
    assert len(pool.running) == 2


def test_if_members_turn_out_not_to_start_they_give_their_room_back_and_the_bound_one_stays():
    pool = Pool("abc")
    pool.rules_out = lambda pod, node: pod in ("g1", "g2")
    pool.gang("g", 3)
    pool.submit("lone", 8)
    assert (pool.running.keys(), pool.metric("reserved_pods")) == ({"g0"}, 2)

    pool.advance(11)
    assert (pool.running.keys(), pool.metric("reserved_pods")) == ({"g0", "lone"}, 0)
    assert "Those that are bound stay" in pool.client.get("/explain/default/g2").text

    pool.rules_out = lambda pod, node: pod == "g1"
    pool.finish("lone")
    assert pool.running.keys() == {"g0"}, "g2 would only idle beside it"
    pool.rules_out = lambda pod, node: False
    pool.api.retry_all()
    pool.settle()
    assert pool.running.keys() == {"g0", "g1", "g2"}


def test_if_one_members_room_is_taken_before_any_has_passed_all_give_theirs_back():
    pool = Pool("ab")
    for name in "g0", "g1":
        pool.add(name, 8, marked("g", 2))
    pool.deliver()
    assert pool.metric("reserved_pods") == 2

    pool.submit("stranger", 8, nodeName="b", schedulerName="other")
    assert (pool.running.keys(), pool.metric("reserved_pods")) == ({"stranger"}, 0)


def test_a_member_whose_node_is_not_offered_moves_to_one_that_is():
    pool = Pool("abc")
    pool.rules_out = lambda pod, node: node == "b"
    pool.gang("g", 2)

    assert sorted(pool.running.values()) == ["a", "c"]


def test_members_swap_nodes_to_suit_sampled_offers():
    names, random = [f"n{n}" for n in range(130)], Random(0)
    pool = Pool(names)
    for number in range(130):
        pool.add(f"g{number}", 8, marked("g", 130))
    pool.deliver()

    passed = []
    for number in range(25):
        sample = random.sample([name for name in names if name not in passed], 100)
        [node] = pool.post("filter", f"g{number}", NodeNames=sample)["NodeNames"]
        assert node in sample
        passed.append(node)
    assert pool.metric("reserved_pods") == 130


@every_policy
@with_and_without_gates
def test_a_restart_in_the_middle_of_a_start_finishes_that_gang(policy, gate):
    pool = Pool("abc", policy)
    pool.submit("blocker", 8)
    for name in "x0", "x1":
        pool.add(name, 9, marked("x", 3), **gate)
    for name in "g0", "g1", "g2":
        pool.add(name, 8, marked("g", 3), **gate)
    pool.add("x2", 1, marked("x", 3), **gate)
    pool.add("large", 10, **gate)
    pool.api.delete("blocker")
    pool.api.bind("g0", "b")

    pool.restart()
    pool.settle()

    assert pool.running.keys() == {"g0", "g1", "g2"}


def test_while_the_extender_cannot_decide_members_are_held_but_not_for_ever():
    pool = Pool("ab")
    pool.gang("g", 3)
    pool.extender.nodes.mark_down(pool.api.now)
    pool.advance(11)
    pool.submit("lone", 1)
    assert pool.running.keys() == {"lone"}

    pool.advance(31)
    assert len(pool.running) == 3


def test_a_member_that_was_held_in_a_busy_moment_is_woken():
    pool = Pool("ab")
    for name in "g0", "g1":
        pool.add(name, 8, marked("g", 2))
    pool.deliver()
    with pool.extender.reading():
        pool.try_pod("g0")
    assert not pool.running

    pool.settle()
    assert len(pool.running) == 2


def test_a_member_preempts_only_once_its_gang_has_started():
    pool = Pool("ab")
    pool.submit("low", 8)
    pool.gang("g", 3, minimum=2, priority=5)
    pool.add("g-unseen", 8, marked("g", 2), priority=5)
    assert not pool.preempts("g0")
    assert not pool.preempts("g-unseen")

    pool.finish("low")
    pool.advance(2)
    assert pool.preempts("g2")


def test_kube_schedulers_own_trials_may_repeat_and_may_preempt_for_the_whole_gang():
    pool, (_, spec, _) = Pool("ab"), MARKS["kubernetes"]
    pool.submit("low", 8, nodeName="a")
    pool.serve(NATIVE, pod_group(NATIVE, 2))
    for name in "g0", "g1":
        pool.add(name, 8, priority=5, **spec)
    pool.deliver()

    def trial():
        return [pool.post("filter", g, NodeNames=["a", "b"])["NodeNames"] for g in ("g0", "g1")]

    assert trial() == [[], []]
    pool.extender.replace_references(NATIVE, [pod_group(NATIVE, 2, is_tried_whole=True)])
    assert trial() == [["a", "b"], ["a", "b"]]
    pool.api.delete("low")
    pool.deliver()
    assert trial() == trial() == [["a"], ["b"]]


def test_an_extender_that_only_advises_holds_no_member():
    pool = Pool("ab", advise=True)
    pool.gang("g", 3)

    assert len(pool.running) == 2


@every_policy
@settings(max_examples=settings().max_examples // 10)
@given(rng=st.randoms(use_true_random=True))
def test_no_gang_is_ever_partly_assigned_and_all_of_them_run(policy, rng):
    """Pods of gangs and lone ones arrive in any order, amid ends, restarts and changes of node."""
    pool, gate = Pool("abc", policy), rng.choice([{}, GATED])
    minimums = {name: rng.randint(2, 3) for name in "ghij"}
    coming = [f"{g}{n}" for g in minimums for n in range(minimums[g] + (rng.random() < 0.3))]
    coming += [f"lone{n}" for n in range(5)]
    rng.shuffle(coming)
    priorities = {name: rng.choice([0, 0, 3]) for name in "ghijl"}

    def check():
        assigned = {p.pod.name for p in pool.extender._cache.pending.values() if p.node}
        with_room = assigned | {name for name, _ in pool.bindings}
        for gang, minimum in minimums.items():
            assert sum(name[0] == gang for name in with_room) not in range(1, minimum)

    for _ in range(400):
        if not (coming or pool.api.pending):
            break
        step = rng.random()
        if step < 0.4 and coming:
            name = coming.pop()
            metadata = marked(name[0], minimums[name[0]]) if name[0] in minimums else None
            # Nothing here would make an evicted member again.
            spec = {"priority": priorities[name[0]], "preemptionPolicy": "Never", **gate}
            pool.add(name, rng.randint(2, 9), metadata, **spec)
        elif step < 0.7 and pool.running:
            pool.api.update(rng.choice(sorted(pool.running)), "status", phase="Succeeded")
        elif step < 0.75:
            pool.restart()
        elif step < 0.8:
            pool.api.put_node(objects.node("d", {"memory": f"{rng.randint(0, 10)}Gi"}))
        pool.deliver()
        check()
        pool.advance(1)
        check()

    assert not pool.api.pending
    assert pool.metric("errors_total") == 0
