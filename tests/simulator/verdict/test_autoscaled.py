import json
import re
import shlex
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from policies.core.options import Options
from simulator.autoscaler import BoughtNode
from simulator.compare import Origin, compare
from simulator.engine import Schedule
from simulator.figures import Summary
from simulator.verdict import tradeoff_wording
from simulator.verdict.choice import Action
from simulator.verdict.curves import CurvePoint, Curves, Setting
from simulator.verdict.judge import judge
from simulator.verdict.output import format_all, verdict_as_json
from simulator.verdict.purchases import most_nodes, node_hours_between, share_waited_at_limit
from simulator.verdict.tradeoff import Tradeoff
from snugfit_common.duration import format_exactly
from snugfit_common.recording import Growth
from tests.builders import run_snugfit
from tests.simulator.reading import on_nodes_of_ten, save, seconds
from tests.simulator.verdict.support import (
    DAY,
    as_run_under,
    autoscaled,
    builds_with_slack,
    described,
    evenly,
    jams,
    verdict_on,
)

TWO = ["snug", "most-allocated"]
GROWTH = Growth(fewest_nodes=1, most_nodes=9, boot_seconds=60, idle_seconds=600, node_hours=5000)


def said(verdict):
    return " ".join([verdict.headline, verdict.reason, verdict.cost, *verdict.doubts])


def near_misses():
    """Make lone jobs, of which every third comes just before the second leaves its node."""
    rows = [(time + at, 1000, 10) for time in evenly(16, days=8) for at in (0, 1200, 2180)]
    return autoscaled(on_nodes_of_ten(rows))


def point(policy, wait, node_hours, run_time):
    summary = Summary(policy, 1, 0, node_hours=node_hours, run_time=run_time)
    return CurvePoint(Setting(policy, seconds(wait)), None, summary)


def curves(ours, delays):
    """Make curves from (wait, node-hours, run time). The baseline has 100 of both."""
    delays = [point("most-allocated", *each) for each in [(0, 100, 100), *delays]]
    return Curves(delays[0], [point("snug", *each) for each in ours], delays)


def test_builds_with_slack_get_a_value_to_set_and_a_command_that_sets_it():
    verdict = verdict_on(autoscaled(builds_with_slack()), TWO)
    best, today = verdict.chosen, verdict.tradeoff.today
    value = format_exactly(best.setting.wait)
    assert (verdict.action, best.setting.policy) == (Action.INSTALL, "snug")
    assert verdict.headline.startswith(f"Install snugfit and set scaleUpAfter to {value}: that ")
    assert f"({1 - best.node_hours / today.node_hours:.0%})" in verdict.headline
    assert best.node_hours < 0.9 * today.node_hours
    assert "nodes are equal and nothing is evicted" in said(verdict)
    words = shlex.split(verdict.steps[-1].command)
    assert {f"scaleUpAfter={value}", "admission.gates=true"} <= set(words)
    assert "autoscales" not in verdict.steps[-1].purpose


def test_the_json_has_both_curves_with_the_users_own_values():
    workload = autoscaled(builds_with_slack(), delay=20)
    comparison = compare(workload, TWO, Options(scale_up_after=seconds(45)))
    verdict = judge(comparison, Origin("day"))
    document = json.loads(json.dumps(verdict_as_json(verdict), allow_nan=False))
    found, interval = document["autoscaling"], document["verdict"]["intervals"][0]
    ours = {each["scale_up_after"]: each["node_hours"] for each in found["scale_up_after"]}
    assert list(ours) == [0, 30, 45, 90, 180, 360]
    assert ours[45] == comparison.summaries["snug"].node_hours
    assert {0, 20, 90, 360} <= {each["delay"] for each in found["delay"]}
    assert found["baseline"]["delay"] == 20
    assert document["verdict"]["policy"] == found["best"]["policy"] == "snug"
    assert interval["figure"] == "node_hours"
    hours = found["baseline"]["node_hours"], found["best"]["node_hours"]
    assert (interval["before"], interval["after"]) == pytest.approx(hours)
    assert re.search(r"snug +scaleUpAfter \w+ .* best\n", format_all(comparison, verdict))


def test_for_lone_jobs_the_autoscalers_own_delay_would_do_as_well():
    verdict = verdict_on(near_misses(), TWO)
    assert verdict.action == Action.DELAY
    assert verdict.headline.startswith("The autoscaler's own delay of 30s would do as well")
    assert "--new-pod-scale-up-delay=30s" in verdict.steps[0].purpose
    assert verdict.steps[0].command.endswith("--autoscale max=20,boot=90s,idle=10m,delay=30s")
    assert verdict.steps[1].purpose.startswith("With Karpenter")
    assert verdict_as_json(verdict)["verdict"]["policy"] == "most-allocated"


def test_stock_policies_alone_get_a_delay_and_no_claim_about_snugfit():
    verdict = verdict_on(near_misses(), ["most-allocated", "least-allocated"])
    assert verdict.headline.startswith("Set the autoscaler's own delay to 30s: that saves")
    assert "It was not compared with snug." in verdict.doubts


@pytest.mark.parametrize(("days", "action"), [(8, Action.NOTHING), (1, Action.TOO_LITTLE_DATA)])
def test_where_each_job_needs_its_own_node_a_week_shows_nothing_to_save(days, action):
    workload = on_nodes_of_ten([(time, 1000, 10) for time in evenly(16, days)])
    verdict = verdict_on(autoscaled(workload), TWO)
    assert (verdict.action, verdict.chosen) == (action, None)
    assert all("helm" not in step.command for step in verdict.steps)


def test_a_delay_whose_baseline_packs_far_better_than_the_default_comes_with_the_switch():
    verdict = verdict_on(near_misses(), [*TWO, "least-allocated"])
    assert "MostAllocated" not in verdict.headline
    comparison = verdict.tradeoff.comparison
    default = comparison.schedules["least-allocated"]
    dearer = replace(default, bought=[*default.bought, BoughtNode("node-19", 0, 0, seconds(DAY))])
    simulated = [dearer if each is default else each for each in comparison.simulated]
    verdict = judge(replace(comparison, simulated=simulated), Origin("day"))
    assert verdict.headline.startswith("The autoscaler's own delay of 30s under MostAllocated")
    assert verdict.steps[0].command == "snugfit scheduler-config --no-extender"


def test_a_policy_that_has_no_curve_is_named_if_it_clearly_beats_ours():
    verdict = verdict_on(autoscaled(builds_with_slack()), [*TWO, "bf-js"])
    assert "bf-js" not in said(verdict)
    comparison = verdict.tradeoff.comparison
    other = comparison.schedules["bf-js"]
    thrifty = replace(other, bought=other.bought[:1])
    simulated = [thrifty if each is other else each for each in comparison.simulated]
    verdict = judge(replace(comparison, simulated=simulated), Origin("day"))
    assert "bf-js does better than snug" in said(verdict)


def test_a_saving_that_is_not_worth_its_run_time_is_still_named():
    verdict = verdict_on(near_misses(), TWO)
    found = curves([(0, 100, 100), (90, 90, 110)], [(30, 98, 104), (90, 90, 110), (180, 70, 130)])
    reason = tradeoff_wording.reason(replace(verdict.tradeoff, curves=found), verdict.evidence)
    assert reason.endswith(
        "If time matters less, a delay of 90s saves 10.0 node-hours (10%), for 10% more run time."
    )


def test_a_saving_in_three_builds_is_too_little_data_but_is_named():
    verdict = verdict_on(autoscaled(builds_with_slack(count=3, days=12)), TWO)
    assert verdict.action == Action.TOO_LITTLE_DATA
    assert verdict.headline.startswith("Too little data to tell: so far snug with scaleUpAfter")
    assert verdict_as_json(verdict)["verdict"]["intervals"][0]["low"] is None


def test_a_saving_in_two_days_holds_only_if_a_longer_recording_agrees():
    verdict = verdict_on(autoscaled(builds_with_slack(days=2)), TWO)
    assert verdict.action == Action.INSTALL
    assert verdict.conditions == ["if a longer recording agrees"]


def test_a_pool_that_never_grows_is_judged_by_waits():
    verdict = verdict_on(autoscaled(jams(evenly(16, days=8)), fixed=3), TWO)
    assert (verdict.action, verdict.tradeoff) == (Action.NOTHING, None)
    assert "never grows beyond its 3 nodes" in verdict.reason


@pytest.mark.parametrize("fixed", [0, 1])
def test_a_pool_at_its_limit_is_judged_by_waits_and_still_gets_a_value(fixed):
    workload = autoscaled(jams(evenly(40, days=8)), most=1, fixed=fixed, boot=1, idle=DAY)
    verdict = verdict_on(workload, TWO)
    assert verdict.headline == "Install snugfit and set scaleUpAfter to 1s."
    assert "at its limit of 1 node, so waits decide" in verdict.reason
    assert "scaleUpAfter=1s" in verdict.steps[-1].command


def test_an_overloaded_pool_gets_no_higher_a_limit_than_helps():
    # Any job takes longer to get a node than to run, which no limit mends.
    workload = on_nodes_of_ten([(10 * at, 50, 10) for at in range(200)])
    verdict = verdict_on(autoscaled(workload, most=2, boot=600), TWO)
    assert verdict.action == Action.ADD_NODES
    assert 3 <= int(re.match(r"Raise the pool's limit by (\d+)", verdict.headline)[1]) < 100
    assert "The node-hours go from" in verdict.cost


def test_time_that_snugfit_traded_for_nodes_is_no_reason_to_go_back():
    workload = as_run_under(autoscaled(builds_with_slack()), "snug")
    verdict = verdict_on(workload, TWO)
    assert verdict.headline.startswith("Set scaleUpAfter to")
    assert verdict.steps[-1].command.startswith("helm upgrade")


def test_a_replay_that_is_far_from_the_recorded_node_hours_is_in_doubt():
    workload = described(near_misses(), days=8, growth=GROWTH)
    verdict = verdict_on(workload, TWO)
    assert "The recorded pool took 5,000 node-hours" in said(verdict)
    assert verdict.conditions == ["if the simulation is true to your cluster"]


def test_a_pool_that_grew_but_is_simulated_as_fixed_is_pointed_to_the_flag():
    workload = described(jams(evenly(40, days=8)), growth=GROWTH)
    verdict = verdict_on(workload, TWO, arguments=("day", "--nodes", "1"))
    assert verdict.headline == "Install snugfit, if the pool does not autoscale."
    again, helm = (step.command for step in verdict.steps)
    assert again == "snugfit simulate day --nodes 1 --autoscale max=9,boot=1m,idle=10m"
    assert "scaleUpAfter=0s" in helm  # Or else its gates would stop the pool from growing.


@pytest.mark.parametrize(
    "given",
    ["day", "./day/jobs.csv --nodes day/nodes.csv", "--jobs day/jobs.csv --nodes day/nodes.csv"],
)
def test_the_command_that_lets_a_recorded_pool_grow_works_when_pasted(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "day").mkdir()
    save(folder, "jobs.csv", "name,arrival,duration,cpu\na,0,900,4\nb,0,900,4\n")
    save(folder, "nodes.csv", "name,cpu\none,4\ntwo,4\n")
    save(
        folder, "recording.json", msgspec.json.encode(described(jams([]), growth=GROWTH).recording)
    )
    flags = "--policy", ",".join(TWO), "-o", "json"
    first = json.loads(run_snugfit("simulate", *given.split(), *flags).stdout)
    _, *words = shlex.split(first["verdict"]["next"][0]["command"])
    assert "autoscaling" in json.loads(run_snugfit(*words, *flags).stdout)


def test_the_command_for_a_delay_works_when_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{job.name},{job.arrival // seconds(1)},1000,1\n" for job in near_misses().jobs]
    (tmp_path / "my jobs.csv").write_text("".join(["name,arrival,duration,cpu\n", *rows]))
    flags = "--nodes", "0", "--capacity", "cpu=1", "--autoscale", "max=5", "-o", "json"
    first = json.loads(
        run_snugfit("simulate", "my jobs.csv", *flags, "--policy", ",".join(TWO)).stdout
    )
    _, *words = shlex.split(first["verdict"]["next"][0]["command"])
    second = json.loads(run_snugfit(*words, "-o", "json").stdout)
    assert second["autoscaling"]["baseline"] == first["autoscaling"]["best"]
    assert second["verdict"]["action"] == "nothing"


@pytest.mark.parametrize(
    ("ours", "delays", "action", "wait"),
    [
        ([(30, 85, 101), (90, 80, 102), (180, 78, 105)], [(90, 96, 103)], Action.INSTALL, 90),
        ([(30, 90, 102), (90, 40, 120)], [], Action.INSTALL, 30),  # The cheapest is too slow.
        # We are cheaper at our own run time, but a longer delay is the better bargain.
        ([(30, 85, 100.6)], [(30, 91, 100.6), (180, 81, 102.5)], Action.DELAY, 180),
        ([(90, 88, 102)], [(60, 91, 101), (120, 87, 103.5)], Action.DELAY, 60),
        ([(90, 97, 100), (180, 90, 108)], [(90, 92, 109)], Action.NOTHING, 90),
    ],
)
def test_a_setting_must_pay_for_its_run_time_and_beat_the_delay(ours, delays, action, wait):
    comparison = compare(on_nodes_of_ten([(0, 1, 1)]), TWO, Options())
    tradeoff = Tradeoff(comparison, curves(ours, delays), is_short=False)
    assert (tradeoff.leaning, tradeoff.after.setting.wait) == (action, seconds(wait))


def test_where_jobs_are_long_both_curves_reach_the_long_wait_that_pays():
    # The second job of each pair would get the node of the first after 500 s.
    rows = [(time + at, 10_000, 10) for time in evenly(16, days=8) for at in (0, 9500)]
    verdict = verdict_on(autoscaled(on_nodes_of_ten(rows), fixed=1, idle=3 * 3600), TWO)
    curves = verdict.tradeoff.curves
    assert verdict.action == Action.DELAY
    assert verdict.chosen.setting.wait > seconds(360)
    assert verdict.chosen.setting.wait in {point.setting.wait for point in curves.ours}


def test_node_hours_and_waits_at_the_limit_are_read_from_the_purchases():
    workload = autoscaled(on_nodes_of_ten([(0, 7200, 10), (0, 100, 10), (0, 100, 10)]), 2, fixed=1)
    bought = [BoughtNode("node-1", 0, seconds(100), seconds(1800))]
    schedule = Schedule("any", [0, seconds(100), seconds(200)], [], [0, 0, 0], bought)
    hours = node_hours_between(workload, schedule, np.array([900.0, 3600.0]))
    assert hours == pytest.approx([0.5, 1, 1])
    assert most_nodes(workload, schedule) == 2
    assert share_waited_at_limit(workload, schedule) == pytest.approx(1 / 3)
    assert not share_waited_at_limit(workload, replace(schedule, bought=[]))
