"""Every policy that holds pods keeps the promises of `stories/checks.py` in random workloads.

`python -m benchmarks.against_stock` runs many more seeds, and its `--show` traces one.
"""

import pytest

from extender.scheduling.cache.gangs import LiveGangs
from extender.scheduling.cycle import Cycle
from extender.scheduling.wakeups import Wakeups
from policies.core.rules.deadlock import GroupStarter
from policies.core.rules.withholding import Withholding
from tests.extender.scaling import scaling
from tests.extender.stories.checks import Fault
from tests.extender.stories.diary import diary
from tests.extender.stories.play import HOLDING, under_policy, under_stock

BATCH = 60
PLAYS = [
    *((family, policy, 0) for family in ("groups", "gangs") for policy in HOLDING),
    *(("gangs", "snug", first) for first in range(BATCH, 5 * BATCH, BATCH)),
]


@pytest.mark.parametrize(("family", "policy", "first"), PLAYS)
def test_whatever_stock_finishes_is_finished_and_no_promise_is_broken(family, policy, first):
    finished = 0
    for seed in range(first, first + BATCH):
        outcome = under_policy(policy, family, seed)
        assert outcome.faults == {}, f"seed {seed}"
        assert not outcome.unfinished or under_stock(family, seed).unfinished, f"seed {seed}"
        finished += not outcome.unfinished
    assert finished > 0.7 * BATCH


@pytest.mark.parametrize("family", ["groups", "gangs"])
def test_no_promise_is_broken_where_pods_ask_for_nodes_that_never_come(family, monkeypatch):
    monkeypatch.setitem(HOLDING, "asking", scaling(20))
    for seed in range(1, 30, 2):  # These are gated.
        assert under_policy("asking", family, seed).faults == {}, f"seed {seed}"


def fail(*_):
    raise RuntimeError("sabotage")


SABOTAGE = {
    Fault.STRANDED: (Wakeups, "send_outdated", lambda *_: None),
    Fault.EVICTED_FOR_HELD: (GroupStarter, "needs", lambda *_: ()),
    Fault.EVICTED_IN_VAIN: (Withholding, "_promised", lambda *_: []),
    Fault.SPLIT: (LiveGangs, "see_pending", lambda *_: False),
    Fault.ERROR: (Cycle, "_take_offered_room", fail),
}


@pytest.mark.parametrize("fault", SABOTAGE)
def test_each_check_notices_an_extender_that_lacks_the_rule_behind_it(fault, monkeypatch):
    monkeypatch.setattr(*SABOTAGE[fault])

    assert any(fault in under_policy("snug", "gangs", seed).faults for seed in range(5 * BATCH))


@pytest.mark.parametrize(("policy", "seed"), [("snug", 953), ("bf-js --stall", 271)])
def test_rare_seeds_deadlock_foreseeably_only_without_the_rule(policy, seed, monkeypatch):
    assert under_policy(policy, "groups", seed).unfinished == set()

    monkeypatch.setattr(GroupStarter, "_is_no_worse", lambda *_: True)
    assert Fault.DEADLOCK in under_policy(policy, "groups", seed).faults


def test_a_diary_tells_where_each_pod_of_a_seed_started():
    lines = diary("snug", "groups", 953)

    assert "   0 s  earlier-pod: on n0 (2Gi, priority 0, minimum 0)" in lines
    assert lines[-1].endswith("succeeded")


def test_a_gang_evicts_nobody_while_its_room_is_promised_to_one_that_has_no_victims():
    assert under_policy("vqs", "gangs", 319).faults == {}
