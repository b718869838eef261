"""These tests drive the core as the extender does: a fact, a decision, and then a review."""

import pytest

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.options import Options
from policies.core.scaling.asking import Ground
from policies.core.scaling.sparing import Sparing
from snugfit_common.registry import built_in_names, policy_named
from tests.builders import make_job

MINUTE = 60
every_policy = pytest.mark.parametrize("policy", built_in_names())


class Growing:
    """This is a pool of nodes of 100, whose clock a test moves second by second."""

    def __init__(self, nodes=0, after=90, policy="snug", resources=("memory",), **options):
        self.cluster = Cluster(resources)
        options = Options(scale_up_after=after * SECOND, **options)
        self.decider = Decider(self.cluster, policy_named(policy), options, ends_standstills=True)
        self.asking = self.decider.asking
        self.asked_at = {}
        for _ in range(nodes):
            self.add_node()

    def add_node(self, capacity=(100,)):
        node = self.cluster.set_node(f"node-{len(self.cluster.nodes)}", capacity)
        self._settle()
        return node

    def submit(self, size, count=1, **fields):
        times = {key: fields.pop(key) * SECOND for key in ("estimate", "max_hold") if key in fields}
        jobs = [make_job(size, self.cluster.now, **fields, **times) for _ in range(count)]
        for job in jobs:
            self.cluster.submit(job)
        self._settle()
        return jobs[0] if count == 1 else jobs

    def finish(self, job):
        self.cluster.finish(job)
        self._settle()

    def wait(self, seconds):
        for _ in range(seconds):
            self.cluster.set_time(self.cluster.now + SECOND)
            self._settle()

    def _settle(self):
        self.decider.decide()
        for job in filter(self.asking.ground_of, self.asking.review()):
            self.asked_at.setdefault(job, self.cluster.now // SECOND)


@every_policy
def test_a_lone_job_asks_once_it_has_waited_and_until_it_has_room(policy):
    pool = Growing(nodes=1, policy=policy)
    running, job = pool.submit(100), pool.submit(100)
    assert pool.asking.expected_at(job) == 90 * SECOND

    pool.wait(200)
    assert pool.asked_at == {job: 90}
    assert pool.asking.ground_of(job) is Ground.WAITED

    pool.finish(running)
    assert pool.asking.ground_of(job) is None
    assert pool.asking.all_jobs() == []


def build(pool, **of_the_lint):
    test = pool.submit(100, run="build", template="test", estimate=60 * MINUTE)
    lint = pool.submit(100, run="build", template="lint", estimate=10 * MINUTE, **of_the_lint)
    return test, lint


def test_a_short_job_of_a_build_is_spared_until_its_slack_is_one_and_a_half_durations():
    pool = Growing(nodes=1)
    _, lint = build(pool)
    assert pool.asking.is_spared(lint)
    assert pool.asking.expected_at(lint) == 35 * MINUTE * SECOND

    pool.wait(36 * MINUTE)
    assert pool.asked_at == {lint: 35 * MINUTE}


def test_of_many_short_jobs_one_asks_early_enough_for_its_node_to_run_them_all():
    pool = Growing(nodes=1)
    pool.submit(100, run="build", template="test", estimate=60 * MINUTE)
    lints = pool.submit(100, count=6, run="build", template="lint", estimate=4 * MINUTE)
    pool.wait(30 * MINUTE)
    ((first, asked_at),) = pool.asked_at.items()
    assert (first, asked_at) == (lints[0], 20 * MINUTE)


def test_a_spared_job_asks_soon_after_its_run_loses_its_slack():
    pool = Growing(nodes=2)
    other = pool.submit(100)
    test, lint = build(pool)
    pool.wait(5 * MINUTE)
    urgent = pool.submit(100, priority=1)
    pool.finish(test)
    assert other.node
    assert urgent.node

    pool.wait(MINUTE)
    assert 5 * MINUTE < pool.asked_at[lint] <= 5 * MINUTE + 30


def test_a_longer_job_that_never_starts_spares_a_job_no_longer_than_one_that_does():
    pool = Growing()
    _, lint = build(pool)
    pool.wait(36 * MINUTE)
    assert pool.asked_at[lint] == 35 * MINUTE


def test_the_longest_job_of_a_build_and_an_array_of_like_jobs_are_not_spared():
    pool = Growing()
    test, _ = build(pool)
    array = pool.submit(100, count=3, run="array", estimate=MINUTE)
    pool.wait(100)
    assert pool.asked_at == dict.fromkeys([test, *array], 90)


@pytest.mark.parametrize("policy", ["snug", "bf-js"])
@pytest.mark.parametrize("is_independent", [False, True])
def test_a_short_job_is_spared_only_if_its_pod_group_does_not_wait_for_it(policy, is_independent):
    pool = Growing(nodes=1, policy=policy)
    of_the_group = {"group": "g", "run": "g", "is_independent": is_independent}
    pool.submit(100, template="driver", estimate=60 * MINUTE, **of_the_group)
    worker = pool.submit(100, template="worker", estimate=MINUTE, **of_the_group)
    pool.wait(100)
    assert pool.asked_at == ({} if is_independent else {worker: 90})


def test_of_like_jobs_that_are_spared_only_the_oldest_is_judged(monkeypatch):
    judged, time_to_spare = set(), Sparing.time_to_spare
    monkeypatch.setattr(
        Sparing, "time_to_spare", lambda self, job: judged.add(job) or time_to_spare(self, job)
    )
    pool = Growing(nodes=1)
    pool.submit(100, run="build", template="test", estimate=600 * MINUTE)
    lints = pool.submit(100, count=50, run="build", template="lint", estimate=MINUTE)
    pool.wait(200)
    assert judged == {lints[0]}

    pool.cluster.withdraw(lints[0])
    pool.wait(30)
    assert judged == {*lints[:2]}


def test_with_no_time_to_wait_every_job_asks_at_once():
    pool = Growing(after=0)
    assert dict.fromkeys(build(pool), 0) == pool.asked_at


@pytest.mark.parametrize(
    ("after", "max_hold", "asks_at"), [(90, 0, 0), (90, 120, 0), (90, 600, 300), (400, 900, 500)]
)
def test_a_job_asks_a_slow_boot_before_its_max_hold_though_it_is_spared(after, max_hold, asks_at):
    pool = Growing(nodes=1, after=after)
    _, lint = build(pool, max_hold=max_hold)
    pool.wait(asks_at + 1)
    assert pool.asked_at == {lint: asks_at}
    assert pool.asking.ground_of(lint) is Ground.MAX_HOLD


def test_a_job_asks_at_the_longest_hold_of_all_since_it_loses_its_gate_then():
    pool = Growing(nodes=1, max_hold=200 * SECOND)
    _, lint = build(pool)
    pool.wait(201)
    assert pool.asked_at == {lint: 200}


def test_a_job_for_which_room_stands_idle_asks_within_seconds():
    pool = Growing(nodes=1, after=600)
    first = pool.submit(100)
    pool.wait(600)  # No room is kept until some job has ended.
    pool.finish(first)
    pool.submit(70)
    large, small = pool.submit(95), pool.submit(11)
    assert small.node is None

    pool.wait(60)
    assert list(pool.asked_at) == [large]
    assert 605 <= pool.asked_at[large] <= 608
    assert pool.asking.ground_of(large) is Ground.KEPT


def test_a_review_judges_no_more_jobs_than_it_is_told_to():
    pool = Growing()
    pool.submit(100, count=5)
    pool.cluster.set_time(90 * SECOND)
    assert [len(pool.asking.review(at_most=2)) for _ in range(4)] == [2, 2, 1, 0]


@every_policy
def test_a_gang_asks_for_its_minimum_and_counts_from_when_it_had_gathered(policy):
    pool = Growing(policy=policy)
    early = pool.submit(100, count=2, group="g", min_count=3)
    pool.wait(200)
    assert pool.asking.expected_at(early[0]) is None
    last, spare = pool.submit(100, count=2, group="g", min_count=3)

    pool.wait(100)
    assert pool.asked_at == dict.fromkeys([*early, last], 290)
    assert pool.asking.ground_of(spare) is None


def test_a_gang_that_loses_a_member_is_reported_and_asks_no_more():
    pool = Growing()
    gone, *others = pool.submit(100, count=3, group="g", min_count=3)
    pool.wait(90)
    pool.cluster.withdraw(gone)
    assert set(pool.asking.review()) == {gone, *others}
    assert pool.asking.all_jobs() == []


def test_the_members_of_a_group_that_is_held_against_a_deadlock_ask_too():
    pool = Growing(nodes=2, after=5)
    first = pool.submit(60, group="first")
    other = pool.submit(50)
    awaited = pool.submit(100, group="first")
    held = [pool.submit(size, group="second") for size in (100, 50)]
    assert first.node
    assert other.node
    assert pool.decider.group_starter.held_back()

    pool.wait(6)
    assert set(pool.asked_at) == {awaited, *held}


@every_policy
def test_a_new_node_goes_to_the_job_that_asked_and_others_get_the_rest(policy):
    pool = Growing(policy=policy)
    asker = pool.submit(30)
    pool.wait(90)
    better = pool.submit(100)
    node = pool.add_node()
    assert (asker.node, better.node) == (node, None)


@every_policy
def test_new_nodes_are_packed_largest_first_as_the_autoscaler_counted(policy):
    pool = Growing(policy=policy)
    jobs = pool.submit(40, count=2) + pool.submit(60, count=2)
    pool.wait(90)
    pool.add_node()
    pool.add_node()
    assert all(job.node for job in jobs)


def test_a_job_that_was_seen_asking_before_a_restart_gets_the_new_node():
    pool = Growing()
    asker, _ = pool.submit(30), pool.submit(100)
    pool.asking.note_asked(asker)
    assert pool.add_node() is asker.node


def test_a_node_stays_new_while_it_is_of_no_use():
    pool = Growing()
    asker = pool.submit(30)
    pool.wait(90)
    pool.submit(100)
    node = pool.add_node((0,))
    pool.wait(60)
    pool.cluster.set_node(node.name, (100,))
    pool.wait(1)
    assert asker.node is node


def test_a_higher_priority_takes_a_new_node_since_it_would_evict_the_job_that_asked():
    pool = Growing()
    pool.submit(100)
    pool.wait(90)
    urgent = pool.submit(100, priority=1)
    assert pool.add_node() is urgent.node


def test_room_that_is_freed_goes_by_the_policy_and_not_to_who_asked():
    pool = Growing(nodes=1, policy="bf-js")
    running, _ = pool.submit(100), pool.submit(30)
    pool.wait(90)
    best_fit = pool.submit(100)
    pool.finish(running)
    assert best_fit.node


@every_policy
def test_nodes_that_come_one_by_one_are_held_for_the_gang_that_asked(policy):
    pool = Growing(policy=policy)
    gang = pool.submit(100, count=3, group="g", min_count=3)
    pool.wait(90)
    small = pool.submit(10)
    for _ in gang:
        pool.wait(100)
        pool.add_node()
    assert all(member.node for member in gang)
    assert small.node is None


@pytest.mark.parametrize("policy", ["snug", "bf-js", "vqs-bf"])
def test_a_gang_whose_other_nodes_never_come_lets_go_of_the_first(policy):
    pool = Growing(policy=policy)
    pool.submit(100, count=3, group="g", min_count=3)
    pool.wait(90)
    small = pool.submit(10)
    node = pool.add_node()
    pool.wait(119)
    assert small.node is None
    assert node in pool.decider.withholding.kept_for()
    pool.wait(1)
    assert small.node is node


def test_many_gangs_that_ask_hold_a_last_node_no_longer_than_one_does():
    pool = Growing()
    for group in "abc":
        pool.submit(100, count=2, group=group, min_count=2)
    pool.wait(90)
    small, node = pool.submit(10), pool.add_node()
    pool.wait(120)
    assert small.node is node


def test_a_gang_that_asked_at_once_holds_its_nodes_for_as_long_as_the_first_took():
    pool = Growing(after=0)
    gang = pool.submit(100, count=2, group="g", min_count=2)
    pool.submit(10)
    for _ in gang:
        pool.wait(100)
        pool.add_node()
    assert all(member.node for member in gang)


def test_a_gang_that_has_lost_one_node_holds_the_next():
    pool = Growing(policy="bf-js")
    gang = pool.submit(100, count=2, group="g", min_count=2)
    pool.wait(90)
    first, second = pool.submit(100, count=2)
    lost = pool.add_node()
    pool.wait(120)
    assert first.node is lost

    pool.add_node()
    pool.add_node()
    assert all(member.node for member in gang)
    assert second.node is None


def test_a_node_that_is_held_until_it_lists_gpus_goes_to_a_job_as_soon_as_that_asks():
    pool = Growing(after=600, resources=("memory", "gpu"))
    pool.submit((10, 1))
    pool.wait(100)
    plain = pool.submit((10, 0))
    pool.wait(590)
    node = pool.add_node((100, 0))
    pool.wait(9)
    assert plain.node is None
    pool.wait(2)
    assert plain.node is node
