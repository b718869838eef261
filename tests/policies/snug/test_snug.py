"""These tests check `snug` one decision at a time."""

import pytest

from policies.core.amounts import MOMENT
from policies.core.durations.lifetimes import REMEMBERED, Lifetimes
from policies.snug import constants
from policies.snug.constants import BLIND_TURN, CANDIDATES, REFUSALS, SHORT_QUEUE
from policies.snug.outlook import BlindOutlook
from tests.policies.snug.stage import MEAN, Stage, where

GPUS = ("memory", "cpu", "nvidia.com/gpu")


def one_departure_away(**more):
    """A job of 90 waits for the job of 70 to end, and a job of 11 would be in its way."""
    stage = Stage({"a": 100}, **more)
    [running] = stage.running("a", 70)
    return stage, running, stage.submit(90)


@pytest.mark.parametrize(
    ("free", "ending", "request_", "reaches"),
    [
        ((3,), [(7,)], (9,), [1 / 6]),
        ((1,), [(6,), (3,)], (7,), [2 / 7, 2 / 7 * 1 / 6]),
        # The first job gives back the memory, and only the second the cores.
        ((1, 1), [(6, 1), (3, 8)], (4, 5), [2 / 7 * 1 / 6, 2 / 7]),
    ],
)
def test_reach_falls_with_each_departure_needed(free, ending, request_, reaches):
    assert BlindOutlook(free, ending).reaches(request_) == pytest.approx(reaches)


def test_room_is_kept_for_a_large_job_and_goes_to_it():
    stage, running, large = one_departure_away()
    small = stage.submit(11)
    assert (where(small), stage.kept_for("a")) == (None, large)

    stage.finish(running, at=MEAN // 10)
    assert (where(small), where(large), stage.kept_for("a")) == (None, "a", None)


def test_a_job_that_fits_beside_the_large_one_is_let_in():
    stage, _, _ = one_departure_away()
    assert where(stage.submit(10)) == "a"


def test_two_jobs_that_fill_a_node_beat_one_that_is_worth_a_little_more():
    stage = Stage({"a": 100})
    [running] = stage.running("a", 100)
    jobs = [stage.submit(size) for size in (70, 40, 60)]

    stage.finish(running, at=MEAN // 10)
    assert [where(job) for job in jobs] == [None, "a", "a"]


def test_a_job_of_no_size_is_never_held():
    stage, _, _ = one_departure_away()
    assert where(stage.submit(0)) == "a"


def test_a_job_takes_a_looser_node_that_it_does_not_spoil():
    stage = Stage({"a": 100, "b": 100})
    stage.running("a", 70)
    stage.running("b", *[5] * 12)
    stage.submit(90)
    assert where(stage.submit(11)) == "b"


def test_two_jobs_that_fill_a_node_beat_a_larger_one_that_does_not():
    stage = Stage({"a": 100})
    [running] = stage.running("a", 100)
    jobs = [stage.submit(size) for size in (55, 50, 50)]
    stage.finish(running, at=MEAN)
    assert list(map(where, jobs)) == [None, "a", "a"]


def test_kept_room_is_given_up_as_soon_as_its_job_is_deleted():
    stage, _, large = one_departure_away()
    small = stage.submit(11)
    stage.cluster.withdraw(large)
    assert stage.kept_for("a") is None
    assert stage.decider.decide() == [small]


def test_max_hold_bounds_the_wait_of_a_held_job():
    stage, _, _ = one_departure_away(max_hold=MEAN // 20)
    small = stage.submit(11)
    stage.idle_until(MEAN)
    assert (where(small), small.start) == ("a", MEAN // 20)


# Services.


def test_no_room_is_kept_until_some_job_has_ended():
    stage, _, _ = one_departure_away(learnt=False)
    assert where(stage.submit(11)) == "a"


def test_no_room_is_kept_beside_a_service_that_was_adopted():
    stage = Stage({"a": 100})
    stage.running("a", 70, age=100 * MEAN)
    stage.submit(90)
    assert where(stage.submit(11)) == "a"


def test_room_is_given_up_without_any_event_once_a_job_proves_to_be_a_service():
    stage, _, _ = one_departure_away()
    small = stage.submit(11)
    assert stage.idle_until(10_000 * MEAN) < 20
    assert where(small) == "a"
    assert 2 * MEAN <= small.start < 2.2 * MEAN


def test_a_service_that_ends_is_not_taken_for_a_job():
    lifetimes = Lifetimes()
    for duration in [10**9] * 3 + [50, 150] * 190 + [100]:
        lifetimes.learn((1,), duration)
    assert (lifetimes.mean, lifetimes.horizon) == (100, 300)


def test_old_durations_are_forgotten():
    lifetimes = Lifetimes()
    for duration in [5000] * REMEMBERED + [7] * REMEMBERED:
        lifetimes.learn((1,), duration)
    assert lifetimes.mean == 7


def test_an_adopted_job_teaches_its_whole_duration():
    stage = Stage({"a": 100}, learnt=False)
    [adopted] = stage.running("a", 70, age=MEAN)
    stage.finish(adopted, at=5)
    assert stage.cluster.durations.mean == MEAN + 5


# Unequal nodes, limits and priorities.


def test_no_room_is_kept_on_a_node_that_is_too_small():
    stage = Stage({"small": 80, "large": 100})
    stage.running("small", 50)
    stage.running("large", 70)
    stage.submit(90)
    assert where(stage.submit(11)) == "small"


def test_a_small_job_leaves_the_large_node_its_room_among_many_nodes():
    """As a share of itself, each large node is the tighter."""
    stage = Stage({"small": 20})
    stage.cluster.withdraw(stage.submit(5))
    stage.decider.decide()
    for at in range(CANDIDATES):
        stage.cluster.set_node(f"large-{at}", (100,))
        stage.running(f"large-{at}", 40)
    assert where(stage.submit(15)) == "small"


def test_a_long_queue_for_other_nodes_does_not_hide_the_job_that_room_is_kept_for():
    stage = Stage({"a": 100, "other": 100})
    stage.running("a", 70)
    stage.running("other", 100)
    for size in range(1, 3 * SHORT_QUEUE):
        stage.submit(size, allowed_nodes=frozenset({"other"}))
    large = stage.submit(90)
    assert (where(stage.submit(11)), stage.kept_for("a")) == (None, large)


def test_equal_nodes_in_two_pools_each_see_their_own_queue():
    stage = Stage({"a": 100, "b": 100})
    stage.running("a", 55)
    stage.running("b", 50)
    for size in range(60, 60 + SHORT_QUEUE + 8):
        stage.submit(size, allowed_nodes=frozenset({"a"}))
    large = stage.submit(100, allowed_nodes=frozenset({"b"}))
    assert (where(stage.submit(10)), stage.kept_for("b")) == ("a", large)


def test_a_job_that_was_put_off_keeps_its_date_when_its_elder_starts():
    stage = Stage({"kept": 1000, "full": 100, "empty": 100})
    stage.running("kept", 700)
    [running] = stage.running("full", 100)
    stage.submit(900)
    for size in range(101, 101 + REFUSALS):
        stage.submit(size, decide=False)
    slow = {
        "allowed_nodes": frozenset({"full", "empty"}),
        "estimate": 10 * MEAN,
    }  # It is tried last.
    twins = [stage.submit(60, decide=False, **slow) for _ in range(2)]
    assert not stage.decider.decide()

    stage.finish(running, at=MOMENT)
    assert list(map(where, twins)) == ["full", "empty"]


def test_no_room_is_kept_on_a_node_that_the_job_may_not_use():
    stage = Stage({"a": 100, "b": 100})
    stage.running("a", 70)
    stage.running("b", 70)
    stage.submit(90, allowed_nodes=frozenset({"a"}))
    assert where(stage.submit(11)) == "b"


@pytest.mark.parametrize(("priority", "node"), [(-1, None), (0, None), (1, "a")])
def test_room_is_kept_only_for_an_equal_or_higher_priority(priority, node):
    stage, _, _ = one_departure_away()
    assert where(stage.submit(11, priority=priority)) == node


def test_a_lower_priority_gets_no_room_that_a_held_job_fits():
    stage, _, _ = one_departure_away()
    held, harmless = stage.submit(11), stage.submit(1, priority=-1)
    assert where(harmless) is None

    stage.cluster.withdraw(held)
    stage.idle_until(MEAN // 2)
    assert where(harmless) == "a"


def test_an_empty_node_is_found_behind_any_number_of_kept_ones():
    stage = Stage({f"kept-{at}": 100 for at in range(20)} | {"tiny": 20})
    for at in range(20):
        stage.running(f"kept-{at}", 70)
    for _ in range(50):
        stage.submit(90)
    assert where(stage.submit(11)) == "tiny"


def behind_kept_nodes(count):
    """Only node `open` would take a job of 11, and it is neither the tightest nor the loosest."""
    stage = Stage({f"kept-{at}": 100 for at in range(count)} | {"open": 80, "loosest": 100})
    for at in range(count):
        stage.running(f"kept-{at}", 70)
    stage.running("open", 45)
    stage.running("loosest", 20)
    for _ in range(10 * count):
        stage.submit(90, decide=False)
    stage.decider.decide()
    return stage


def test_a_job_that_the_tightest_nodes_refuse_asks_others():
    assert where(behind_kept_nodes(CANDIDATES + 3).submit(11)) == "open"


def test_a_job_that_all_refuse_is_put_off_and_then_asks_nodes_that_are_not_kept():
    stage = behind_kept_nodes(2 * CANDIDATES + 3)
    small = stage.submit(11)
    assert where(small) is None

    stage.idle_until(MEAN // 2)
    assert where(small) == "open"


# GPUs.


def gpu_stage():
    """By room left, the node with the idle GPU is the tighter."""
    stage = Stage({"gpu": (100, 100, 8), "plain": (100, 100, 0)}, GPUS)
    return stage, stage.running("gpu", (50, 70, 7), (10, 10, 0))


def test_a_job_that_wants_no_gpu_leaves_a_gpu_its_cores():
    stage, _ = gpu_stage()
    assert where(stage.submit((10, 20, 0))) == "plain"
    assert where(stage.submit((10, 20, 1))) == "gpu"


def test_a_job_that_wants_no_gpu_keeps_off_a_gpu_node_that_has_just_been_freed():
    stage, running = gpu_stage()
    job = stage.submit((10, 20, 0), decide=False)
    stage.finish(running[1], at=0)
    assert where(job) == "plain"


def test_a_job_goes_beside_an_idle_gpu_when_there_is_no_other_room():
    stage, _ = gpu_stage()
    stage.running("plain", (95, 95, 0))
    assert where(stage.submit((10, 20, 0))) == "gpu"


def test_advice_spares_gpus_and_then_prefers_the_tightest_node():
    stage, _ = gpu_stage()
    stage.cluster.set_node("tight", (20, 20, 0))
    nodes = stage.cluster.nodes
    ranked = sorted(nodes, key=lambda name: stage.policy.rank((10, 20, 0), nodes[name]))
    assert ranked == ["tight", "plain", "gpu"]


# Turns.


def claimed():
    """The large job's turn has run out, and node `b` is the nearer to fitting it."""
    stage = Stage({"a": 100, "b": 100})
    large = stage.submit(100, decide=False)
    stage.running("a", 50, 40)
    stage.running("b", 60)
    stage.decider.decide()
    stage.cluster.set_time(BLIND_TURN * MEAN)
    for node in stage.cluster.nodes.values():
        for job in list(node.jobs):
            stage.cluster.adopt(job, node)  # As if others had just taken their places.
    stage.decider.decide()
    return stage, large


def test_a_claimed_node_takes_nothing_else():
    stage, large = claimed()
    assert stage.kept_for("b") is large
    assert where(stage.submit(40)) is None
    assert where(stage.submit(40, priority=1)) == "b"


def test_a_claim_moves_when_its_node_goes():
    stage, large = claimed()
    stage.cluster.remove_node("b")
    stage.idle_until((BLIND_TURN + 1) * MEAN)
    assert stage.kept_for("a") is large


def test_a_claim_on_a_node_of_services_is_given_up():
    stage, _ = claimed()
    small = stage.submit(40)
    stage.idle_until((BLIND_TURN + 3) * MEAN)
    assert (where(small), stage.kept_for("b")) == ("b", None)


@pytest.mark.parametrize("higher", [constants.PRIORITIES - 1, constants.PRIORITIES])
def test_a_claim_ends_only_once_very_many_higher_priorities_wait(higher):
    stage, large = claimed()
    for priority in range(1, higher + 1):
        stage.submit(1000, priority=priority)

    claimants = {stage.policy.claimant(node) for node in stage.cluster.nodes.values()}
    assert (large in claimants) == (higher < constants.PRIORITIES)
