"""While kube-scheduler is slow, room must not idle waiting for the pod that the policy chose."""

import pytest

from benchmarks.live_workloads import ci_mix
from extender.scheduling.lag import STALE, WINDOW, Lag
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from tests.extender.slow_scheduler import SlowScheduler
from tests.extender.stage import Stage

GROUP = {"snugfit/pod-group": "run"}
SIBLING = GROUP | {"snugfit/run": "its own"}  # Its work must not change the policy's choice.


def test_waits_under_a_slow_scheduler_stay_below_those_of_stock_kube_scheduler():
    """Waiting for every chosen pod would take 3.6 times as long as stock."""
    workload, costs = ci_mix(15, 1000, seed=1), {"try_ms": 10, "call_ms": 40, "write_ms": 150}
    ours = SlowScheduler(Settings("snug"), **costs)

    assert ours.play(workload) < SlowScheduler(Settings(), **costs, stock=True).play(workload)
    assert ours.metric("errors_total") == 0


@pytest.mark.parametrize(
    ("lags", "mean_duration", "is_high"),
    [
        ([1] * WINDOW, 15, True),
        ([1] * (WINDOW - 1), 15, False),  # Too few to tell.
        ([1] * WINDOW, 600, False),  # It idles a 600th of the pool.
        ([0.2] * WINDOW, 1, False),
        ([1] * WINDOW + [0.2] * WINDOW, 15, True),
        ([1] * WINDOW + [0.05] * WINDOW, 15, False),
    ],
)
def test_a_scheduler_counts_as_slow_by_its_lags_and_the_mean_duration(lags, mean_duration, is_high):
    lag = Lag()
    for seconds in lags:
        lag.note(int(seconds * SECOND), mean_duration * SECOND, 0)

    assert lag.is_high == is_high


def test_slowness_is_forgotten_once_nothing_has_shown_it_for_long():
    stage = Stage(a=10)
    with stage.extender.reading() as cache:
        lag = cache.lag
        for _ in range(WINDOW):
            lag.note(SECOND, SECOND, stage.api.now)
    stage.advance(STALE // SECOND - 1)
    assert lag.is_high

    stage.advance(1)
    assert not lag.is_high


def hole_offered_to(first, marks=None, policy="snug", **chosen_spec):
    """The policy gives node a to `chosen`, and a slow kube-scheduler tries `first` first."""
    stage = Stage(Settings(policy), a=10)
    stage.submit("blocker", 10, nodeName="a")
    stage.submit("chosen", 6, **chosen_spec)
    stage.submit("equal", 6)
    stage.submit("smaller", 5)
    stage.submit("sibling", 9, nodeSelector={"absent": "label"})
    for name in marks or ():
        stage.api.update(name, "metadata", annotations=marks[name])
    with stage.extender.reading() as cache:
        cache.lag.is_high = True
    stage.api.update("blocker", "status", phase="Succeeded")
    stage.deliver()
    stage.try_pod(first)
    stage.settle()
    return stage


def test_a_pod_as_large_as_the_chosen_one_takes_its_room():
    assert hole_offered_to("equal").running == {"equal": "a"}


@pytest.mark.parametrize("policy", ["bf-js", "fifo-ff"])
def test_the_papers_policies_keep_to_their_choice_under_a_slow_scheduler(policy):
    assert hole_offered_to("equal", policy=policy).running == {"chosen": "a"}


def test_a_pod_smaller_than_the_chosen_one_is_held_in_words_that_never_change():
    stage = hole_offered_to("smaller")

    assert stage.running == {"chosen": "a"}
    assert stage.reasons["smaller"] == "snugfit: waiting for its turn"


@pytest.mark.parametrize(
    "spec", [{"priority": 1}, {"schedulingGates": [{"name": "snugfit/queue"}]}], ids=str
)
def test_a_higher_priority_keeps_its_room_and_so_does_a_gated_pod(spec):
    assert hole_offered_to("equal", **spec).running == {"chosen": "a"}


@pytest.mark.parametrize(
    "marks",
    [
        {"chosen": {"snugfit/max-hold": "0s"}},
        {"chosen": GROUP, "sibling": SIBLING},
        {"equal": GROUP, "sibling": SIBLING},
    ],
    ids=["due", "chosen in a group", "offered in a group"],
)
def test_the_rules_for_groups_and_longest_holds_still_apply_under_a_slow_scheduler(marks):
    assert hole_offered_to("equal", marks).running == {"chosen": "a"}
