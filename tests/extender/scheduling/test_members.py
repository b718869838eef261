"""A gang's minimum counts only the pods that its controllers can make. Nodes have 10Gi."""

import json

import pytest

from extender.kube.objects.kinds import BATCH_JOB, CONTROLLERS, STATEFUL_SET
from extender.kube.watch_state import WatchState
from extender.scheduling.cache.cache import Cache
from tests.extender.scheduling.test_gangs import GATED, VOLCANO, Pool, pod_group

LWS = "leaderworkerset.sigs.k8s.io"
JOBSET = {"jobset.sigs.k8s.io/jobset-name": "set"}
NAMED = {"snugfit/pod-group": "g"}


def minimum(pods, marks=None):
    return {"annotations": {"snugfit/min-count": str(pods), **(marks or {})}}


def owned_by(kind, name):
    return {"ownerReferences": [{"kind": kind, "name": name, "uid": name, "controller": True}]}


class Controlled(Pool):
    """The test plays the controllers: it puts their objects, and makes their pods."""

    def __init__(self, nodes, gate):
        self.objects, self.gate = {}, gate
        super().__init__(nodes)

    def restart(self):
        super().restart()
        for name in self.objects:
            self.show(name)

    def show(self, name):
        kind = CONTROLLERS[self.objects[name]["kind"]]
        fact = kind.read(json.dumps(self.objects[name]).encode())
        self.extender.observe_references(kind, [(False, fact)])

    def put(self, kind, name, marks, metadata=None, status=None, **spec):
        self.objects[name] = {
            "kind": kind,
            "metadata": {"name": name, "uid": name, **(metadata or {})},
            "spec": {"template": {"metadata": marks}, **spec},
            "status": status or {},
        }
        self.change(name)

    def change(self, name, status=None, **spec):
        self.objects[name]["spec"] |= spec
        self.objects[name]["status"] |= status or {}
        self.show(name)
        self.settle()

    def make(self, controller, *numbers, size=8):
        found = self.objects[controller]
        metadata = found["spec"]["template"]["metadata"] | owned_by(found["kind"], controller)
        for number in numbers:
            self.add(f"{controller}-{number}", size, metadata, **self.gate)
            self.settle()

    def remove(self, *names):
        for name in names:
            self.api.delete(name)
        self.settle()

    def revision(self, number, replicas, desired, marks=None):
        """Put the ReplicaSet `web-NUMBER` of a Deployment whose replicas all start together."""
        marks = minimum(desired) if marks is None else marks
        annotations = {
            "deployment.kubernetes.io/revision": str(number),
            "deployment.kubernetes.io/desired-replicas": str(desired),
        }
        self.put(
            *("ReplicaSet", f"web-{number}"),
            marks | {"labels": {"pod-template-hash": str(number)}},
            owned_by("Deployment", "web") | {"annotations": annotations},
            replicas=replicas,
        )

    def leader(self, group, pods=2, size=8, annotations=None, **spec):
        marks = lws_marks(group, pods, annotations)
        marks["labels"][f"{LWS}/worker-index"] = "0"
        self.put("StatefulSet", "leaders", {}, replicas=2, podManagementPolicy="Parallel")
        self.add(group, size, marks | owned_by("StatefulSet", "leaders"), **self.gate, **spec)
        self.settle()

    def workers(self, group, pods=2, size=8, made=None):
        marks = lws_marks(group, pods)
        self.put("StatefulSet", group, marks, replicas=pods - 1, podManagementPolicy="Parallel")
        self.make(group, *range(1, pods if made is None else made + 1), size=size)


def lws_marks(group, pods, annotations=None):
    annotations = {f"{LWS}/size": str(pods), **(annotations or {})}
    return {"labels": {f"{LWS}/group-key": group}, "annotations": annotations}


@pytest.fixture(params=[{}, GATED], ids=["ungated", "gated"])
def pool_of(request):
    pools = []
    yield lambda nodes: pools.append(Controlled(nodes, request.param)) or pools[-1]
    assert [pool.metric("errors_total") for pool in pools] == [0] * len(pools)


# Jobs.


@pytest.mark.parametrize("where", ["pod", "named group", "job", "pod group"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_jobs_last_pod_starts_alone_after_the_others_were_collected(pool_of, where, restarts):
    pool = pool_of("a")
    marks = {
        "pod": minimum(3),
        "named group": minimum(3, NAMED),
        "job": {},
        "pod group": {"annotations": {"scheduling.k8s.io/group-name": "g"}},
    }[where]
    pool.serve(VOLCANO, pod_group(VOLCANO, 3))
    pool.put("Job", "j", marks, minimum(3) if where == "job" else {}, parallelism=3, completions=3)
    pool.make("j", 3)
    assert not pool.running

    pool.objects["j"]["status"]["succeeded"] = 2
    if restarts:
        pool.restart()
    pool.change("j")
    assert pool.running.keys() == {"j-3"}


@pytest.mark.parametrize(
    ("spec", "status", "pods"),
    [
        ({"parallelism": 5, "completions": 5}, {"failedIndexes": "0,2-3"}, 2),
        ({"parallelism": 5, "completions": 5}, {"failedIndexes": "0", "succeeded": 2}, 2),
        ({"parallelism": 2, "completions": 9}, {}, 2),
        ({"parallelism": 5, "completions": 3}, {}, 3),
        ({"parallelism": 3}, {}, 3),
        ({"parallelism": 5, "completions": 5}, {"failed": 3}, 5),
    ],
)
def test_a_job_starts_with_as_many_pods_as_it_can_make_and_no_fewer(pool_of, spec, status, pods):
    pool = pool_of("abcde"[: pods - 1])
    pool.put("Job", "j", minimum(5), status=status, **spec)
    pool.make("j", *range(pods))
    pool.advance(20)
    assert not pool.running

    pool.add_node("z", 10)
    assert len(pool.running) == pods


def test_a_work_queue_makes_no_more_pods_after_its_first_success(pool_of):
    pool = pool_of("a")
    pool.put("Job", "j", minimum(4), parallelism=4)
    pool.make("j", 0)
    assert not pool.running

    pool.change("j", {"succeeded": 1})
    assert pool.running


@pytest.mark.parametrize("marks", [{}, NAMED])
def test_a_waiting_job_whose_parallelism_is_lowered_starts(pool_of, marks):
    pool = pool_of("ab")
    pool.put("Job", "j", minimum(3, marks), parallelism=3)
    pool.make("j", 0, 1, 2)
    pool.advance(20)
    pool.change("j", parallelism=2)
    pool.remove("j-2")

    assert len(pool.running) == 2


def test_pods_that_are_being_scaled_away_do_not_start(pool_of):
    pool = pool_of("ab")
    pool.put("Job", "j", minimum(3), parallelism=3)
    pool.make("j", 0, 1, 2)
    pool.advance(20)
    pool.change("j", parallelism=0)
    pool.remove("j-2")

    assert not pool.running


def test_a_resumed_job_starts_whole_but_for_its_successes(pool_of):
    pool = pool_of("abc")
    spec = {"parallelism": 3, "completions": 3, "suspend": True}
    pool.put("Job", "j", minimum(3), status={"succeeded": 1}, **spec)
    pool.make("j", 0)  # The news of its pods may overtake that of the Job.
    pool.advance(20)
    assert not pool.running

    pool.make("j", 1)
    assert len(pool.running) == 2


@pytest.mark.parametrize("marks", [JOBSET, NAMED])
def test_a_jobs_last_pod_starts_after_the_other_jobs_of_its_group_were_collected(pool_of, marks):
    pool = pool_of("a")
    for name, done in ("x", 2), ("y", 1):
        spec = {"parallelism": 2, "completions": 2}
        pool.put("Job", name, minimum(4, marks), status={"succeeded": done}, **spec)
    pool.make("y", 2)
    pool.restart()
    pool.advance(16)

    assert pool.running


@pytest.mark.parametrize("marks", [JOBSET, NAMED])
def test_a_job_waits_for_the_pods_that_another_job_of_its_group_has_yet_to_make(pool_of, marks):
    pool = pool_of("abcd")
    for name in "xy":
        pool.put("Job", name, minimum(4, marks), parallelism=2, completions=2)
    pool.make("x", 0, 1)
    pool.advance(20)
    assert not pool.running

    pool.make("y", 0, 1)
    assert len(pool.running) == 4


def test_a_group_that_a_person_named_waits_for_a_job_that_does_not_exist_yet(pool_of):
    pool = pool_of("abcd")
    pool.put("Job", "x", minimum(4, NAMED), parallelism=2, completions=2)
    pool.make("x", 0, 1)
    pool.advance(20)

    assert not pool.running


@pytest.mark.parametrize("made", [1, 2])
def test_a_named_group_gives_up_on_a_job_that_never_comes_but_not_on_its_own_pods(pool_of, made):
    pool = pool_of("abcd")
    pool.put("Job", "x", minimum(4, NAMED), parallelism=2, completions=2)
    pool.make("x", *range(made))
    pool.advance(590)
    assert not pool.running

    pool.advance(20)
    assert len(pool.running) == (2 if made == 2 else 0)


def test_an_earlier_jobs_successes_do_not_stand_for_pods_that_are_still_to_come(pool_of):
    pool = pool_of("ab")
    for name in "xy":
        pool.put("Job", name, minimum(2, NAMED), parallelism=2, completions=2)
    pool.make("x", 0, 1)
    pool.finish("x-0")
    pool.finish("x-1")
    pool.change("x", {"succeeded": 2})
    pool.make("y", 0)
    pool.advance(20)

    assert not pool.running


@pytest.mark.parametrize("later", ["absent", "suspended"])
def test_a_jobset_that_starts_its_jobs_in_order_is_not_stranded(pool_of, later):
    pool = pool_of("ab")
    pool.put("Job", "x", minimum(4, JOBSET), parallelism=2)
    if later == "suspended":
        pool.put("Job", "y", minimum(4, JOBSET), parallelism=2, suspend=True)
    pool.make("x", 0, 1)
    assert not pool.running

    pool.advance(16)
    assert len(pool.running) == 2


def test_a_jobsets_followers_under_exclusive_placement_are_not_awaited(pool_of):
    pool = pool_of("a")
    marks = JOBSET | {"alpha.jobset.sigs.k8s.io/exclusive-topology": "rack"}
    pool.put("Job", "x", minimum(3, marks), parallelism=3, completions=3)
    pool.make("x", 0)
    pool.advance(16)

    assert pool.running


def test_a_jobs_changing_status_makes_no_walk_over_the_pods(pool_of, monkeypatch):
    pool, walks = pool_of("a"), []
    pool.put("Job", "j", {}, owned_by("JobSet", "set") | minimum(2), completions=9)
    monkeypatch.setattr(Cache, "reconsider", lambda *arguments, **_: walks.append(arguments))
    pool.change("j", {"succeeded": 1})
    pool.revision(1, replicas=2, desired=2)

    assert not walks


def test_nothing_is_kept_of_a_deleted_controller(pool_of):
    pool = pool_of("a")
    pool.put("Job", "j", minimum(3, NAMED), parallelism=3)
    pool.change("j", parallelism=1)
    pool.serve(BATCH_JOB)

    assert not any(vars(pool.extender.references.controllers).values())


# Replicas.


@pytest.mark.parametrize("old_marks", [None, {}], ids=["marked", "unmarked"])
@pytest.mark.parametrize(("surge", "unavailable"), [(1, 0), (0, 1), (1, 1), (2, 0), (4, 0)])
def test_a_rollout_goes_on_with_room_for_one_new_replica(pool_of, surge, unavailable, old_marks):
    pool = pool_of("abcd" if unavailable else "abcde")
    pool.revision(1, replicas=4, desired=4, marks=old_marks)
    pool.make("web-1", 0, 1, 2, 3)
    pool.revision(2, replicas=surge + unavailable, desired=4)
    pool.change("web-1", replicas=4 - unavailable)
    pool.remove(*(f"web-1-{number}" for number in range(unavailable)))
    pool.make("web-2", *range(surge + unavailable))

    assert "web-2-0" in pool.running


def test_a_deployment_that_replaces_all_its_replicas_at_once_starts_whole(pool_of):
    pool = pool_of("abc")
    pool.revision(1, replicas=0, desired=3)
    pool.revision(2, replicas=1, desired=3)
    pool.make("web-2", 0)
    assert not pool.running

    pool.change("web-2", replicas=3)
    pool.make("web-2", 1, 2)
    assert len(pool.running) == 3


@pytest.mark.parametrize(("old", "size", "starts"), [(3, 8, False), (3, 2, True), (0, 8, True)])
def test_a_rollout_splits_no_waiting_gang_unless_it_may_be_the_cure(pool_of, old, size, starts):
    pool = pool_of("ab")
    pool.revision(1, replicas=3, desired=3)
    pool.make("web-1", *range(old), size=8 if size == 8 else 11)
    pool.revision(2, replicas=1, desired=3)
    pool.make("web-2", 0, size=size)

    assert [*pool.running] == (["web-2-0"] if starts else [])


@pytest.mark.parametrize("kind", ["ReplicaSet", "ReplicationController", "StatefulSet"])
def test_replicas_start_whole_even_when_scaled_below_their_minimum(pool_of, kind):
    pool = pool_of("ab")
    pool.put(kind, "s", minimum(3), replicas=3, podManagementPolicy="Parallel")
    pool.make("s", 0, 1)
    pool.advance(20)
    assert not pool.running

    pool.change("s", replicas=2)
    assert len(pool.running) == 2


@pytest.mark.parametrize(("size", "starts"), [(11, False), (2, True)])
def test_an_update_may_cure_a_stateful_set_whose_pods_fit_nowhere(pool_of, size, starts):
    pool = pool_of("ab")
    for revision, numbers, gi in ("old", (0, 1, 2), 11), ("new", (2,), size):
        marks = minimum(3) | {"labels": {"controller-revision-hash": revision}}
        pool.put("StatefulSet", "s", marks, replicas=3, podManagementPolicy="Parallel")
        pool.remove(*pool.api.pods.keys() & {"s-2"})
        pool.make("s", *numbers, size=gi)

    assert [*pool.running] == (["s-2"] if starts else [])


@pytest.mark.parametrize(("marks", "seconds"), [({}, 0), (NAMED, 16)])
def test_an_ordered_stateful_set_starts_one_by_one(pool_of, marks, seconds):
    pool = pool_of("abc")
    pool.put("StatefulSet", "s", minimum(3, marks), replicas=3, podManagementPolicy="OrderedReady")
    pool.make("s", 0)
    pool.advance(seconds)
    assert len(pool.running) == 1

    pool.make("s", 1)
    assert len(pool.running) == 2


def test_replicas_whose_controller_we_may_not_watch_wait_only_a_little_for_more(pool_of):
    pool = pool_of("a")
    pool.extender.references.watches[STATEFUL_SET.name] = watch = WatchState()
    watch.unavailable = True
    pool.add("s-0", 8, minimum(3) | owned_by("StatefulSet", "s"), **pool.gate)
    pool.advance(10)
    assert not pool.running

    pool.advance(6)
    assert pool.running


# Leaders.


def test_one_replica_of_a_leader_worker_set_starts_whole(pool_of):
    pool = pool_of("ab")
    for group in "xy":
        pool.leader(group)
    for group in "xy":
        pool.workers(group)
    pool.advance(20)

    assert pool.running.keys() == {"x", "x-1"}


def test_a_leader_waits_for_workers_that_are_being_made(pool_of):
    pool = pool_of("ab")
    pool.leader("x")
    pool.workers("x", made=0)
    pool.advance(20)

    assert not pool.running


@pytest.mark.parametrize("restarts", [False, True])
def test_leaders_that_precede_their_workers_take_turns_while_room_is_short(pool_of, restarts):
    pool = pool_of("ab")
    for group in "xy":
        pool.leader(group)
    pool.advance(16)
    if restarts:
        pool.restart()
    pool.advance(5)
    assert pool.running.keys() == {"x"}

    pool.workers("x")
    pool.add_node("c", 10)
    pool.advance(1)
    assert pool.running.keys() == {"x", "x-1", "y"}


def test_leaders_under_exclusive_placement_start_at_once_if_all_have_room(pool_of):
    pool = pool_of("abcd")
    for group in "xyz":
        pool.leader(group, annotations={f"{LWS}/exclusive-topology": "rack"})

    assert pool.running.keys() == {"x", "y"}


@pytest.mark.parametrize(
    ("full", "node"),
    [("", "a-1"), ("a-1", "b-1"), ("a-1 b-1", "b-2")],
    ids=["room now", "room now in the other rack", "room later"],
)
def test_a_leader_takes_the_rack_that_best_holds_the_workers_that_follow_it(pool_of, full, node):
    pool = pool_of("")
    pool.add_node("alone", 8, {"rack": "alone"})
    for name, size in ("a-1", 9), ("a-2", 12), ("b-1", 10), ("b-2", 11):
        pool.add_node(name, size, {"rack": name[0]})
    for name in full.split():
        pool.submit(f"on-{name}", 8, nodeName=name)
    own = {
        "labelSelector": {"matchLabels": {f"{LWS}/group-key": "x"}},
        "topologyKey": "rack",
    }
    affinity = {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [own]}}

    pool.leader("x", annotations={f"{LWS}/exclusive-topology": "rack"}, affinity=affinity)

    assert pool.running["x"] == node


def test_a_leader_whose_workers_never_come_loses_its_turn(pool_of):
    pool = pool_of("ab")
    for group in "xy":
        pool.leader(group)
    pool.advance(16)
    pool.api.now += 600 * 10**9
    pool.advance(1)

    assert pool.running.keys() == {"x", "y"}


def test_a_leader_that_fits_nowhere_holds_up_no_other(pool_of):
    pool = pool_of("ab")
    pool.leader("x", size=11)
    pool.leader("y")
    pool.advance(16)

    assert pool.running.keys() == {"y"}


def test_workers_that_are_made_after_their_leaders_start_still_start_together(pool_of):
    pool = pool_of("abc")
    for group in "xy":
        pool.leader(group, pods=3, size=1)
    pool.advance(16)
    for group in "xy":
        pool.workers(group, pods=3, made=1)
    assert pool.running.keys() == {"x", "y"}

    for group in "xy":
        pool.make(group, 2)
    assert pool.running.keys() == {"x", "y", "x-1", "x-2"}


def test_a_spark_driver_with_a_minimum_starts_before_its_executors_are_made(pool_of):
    pool = pool_of("ab")
    labels = {"spark-app-selector": "app", "spark-role": "driver"}
    pool.add("driver", 8, minimum(3) | {"labels": labels}, **pool.gate)
    pool.advance(17)

    assert pool.running
