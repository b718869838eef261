"""The verdict's rules are tested on figures worked out by hand. Every job runs for 100 s."""

import numpy as np
import pytest

from simulator.bound.capacity import Pace
from simulator.figures import Summary
from simulator.verdict.choice import Action, Gain, Yardstick, choose

YARDSTICK = Yardstick(np.full(10, 100.0))
STEADY = Pace(keeps_coming=True)
OVERLOAD = Pace(keeps_coming=True, is_beyond_any_scheduler=True, fewest_nodes=9)
BURST = OVERLOAD._replace(keeps_coming=False)


def run(policy, mean, weighted=None, unstable=False):
    return Summary(policy, 10, 0, mean, mean if weighted is None else weighted, unstable=unstable)


@pytest.mark.parametrize(
    ("new", "old", "gain"),
    [
        (run("a", 60), run("b", 80), Gain.CLEAR),
        (run("a", 83, 40), run("b", 80), Gain.CLEAR),
        (run("a", 75), run("b", 80), Gain.SMALL),
        pytest.param(run("a", 1), run("b", 4), Gain.SMALL, id="3 s in 100 is not felt"),
        (run("a", 1.21 * 80, 24.3 / 24.8 * 80), run("b", 80), Gain.MIXED),
        (run("a", 40, 90), run("b", 80), Gain.MIXED),
        (run("a", 40, unstable=True), run("b", 80), Gain.MIXED),
        (run("a", 79), run("b", 80), Gain.NONE),
        (run("a", 90), run("b", 80), Gain.NONE),
        (run("a", 0), run("b", 0), Gain.NONE),
    ],
)
def test_a_gain_is_called_none_mixed_small_or_clear(new, old, gain):
    assert YARDSTICK.gain(new, old) == gain


def stock(most, least, **rest):
    return [run("least-allocated", least, **rest), run("most-allocated", most, **rest)]


@pytest.mark.parametrize(
    ("runs", "pace", "action", "challenger"),
    [
        ([run("snug", 30), *stock(50, 90)], STEADY, Action.INSTALL, "snug"),
        ([run("snug", 48), *stock(50, 90)], STEADY, Action.SWITCH, "most-allocated"),
        (stock(50, 90), STEADY, Action.SWITCH, "most-allocated"),
        pytest.param([run("snug", 48), *stock(90, 50)], STEADY, Action.NOTHING, "snug", id="least"),
        ([run("snug", 30, 70), *stock(50, 50)], STEADY, Action.NOTHING, "snug"),
        pytest.param(
            [run("snug", 300), *stock(300, 300)], STEADY, Action.ADD_NODES, "snug", id="long"
        ),
        ([run("snug", 30), *stock(90, 90)], OVERLOAD, Action.ADD_NODES, "snug"),
        ([run("snug", 30), *stock(90, 90)], BURST, Action.INSTALL, "snug"),
        pytest.param(
            [run("snug", 0), *stock(0, 0)], OVERLOAD, Action.NOTHING, "snug", id="no wait"
        ),
        ([run("snug", 30), *stock(90, 90, unstable=True)], STEADY, Action.INSTALL, "snug"),
        (
            [run("snug", 30, unstable=True), *stock(90, 90, unstable=True)],
            STEADY,
            Action.ADD_NODES,
            "snug",
        ),
        ([run("bf-js", 29), run("snug", 30), *stock(50, 50)], STEADY, Action.INSTALL, "snug"),
        ([run("bf-js", 20), run("snug", 30), *stock(50, 50)], STEADY, Action.INSTALL, "bf-js"),
        ([run("bf-js", 44), run("snug", 46), *stock(50, 50)], STEADY, Action.INSTALL, "bf-js"),
    ],
)
def test_the_action_follows_from_the_summaries_and_the_bound(runs, pace, action, challenger):
    choice = choose(runs, YARDSTICK, pace)
    assert (choice.action, choice.contest.challenger.policy) == (action, challenger)
