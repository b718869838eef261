"""The manual explains its hard rules by examples in prose. These tests play them out."""

import re

import pytest

from policies.core.amounts import SECOND
from policies.core.options import Options
from policies.snug.price import Price
from simulator.engine import simulate
from simulator.workload import Autoscale, JobSpec, Workload
from tests.manual import ROOT

MINUTE = 60 * SECOND


def prose(page):
    return " ".join((ROOT / "docs" / page).read_text().split())


def job(name, arrival, minutes, size, **fields):
    """The arrival is in minutes too."""
    return JobSpec(name, round(arrival * MINUTE), minutes * MINUTE, (size,), **fields)


def estimated(name, arrival, minutes, size, **fields):
    return job(name, arrival, minutes, size, estimate=minutes * MINUTE, template=name, **fields)


def starts(jobs, policy, capacities, **options):
    """Return each job's start in minutes, and its node."""
    nodes = {name: (capacity,) for name, capacity in capacities.items()}
    schedule = simulate(Workload(("memory",), nodes, jobs), policy, Options(**options))
    found = zip(jobs, schedule.starts, schedule.nodes, strict=True)
    return {each.name: (start / MINUTE, node) for each, start, node in found}


def small_pod_behind_a_large_one(pods_on_b):
    """One pod has ended before the example begins, since snug keeps no room until then."""
    a, b = frozenset("a"), frozenset("b")
    jobs = [
        job("earlier", 0, 10, 70, template="running"),
        job("on a", 10, 10, 70, template="running", allowed_nodes=a),
        *[job("on b", 10, 10, 5, template="running", allowed_nodes=b)] * pods_on_b,
        job("large", 10.25, 10, 90),
        job("small", 10.5, 10, 11),
    ]
    return starts(jobs, "snug", {"a": 100, "b": 100})["small"]


def test_snugs_page_gives_the_worths_and_values_that_the_policy_works_out(monkeypatch):
    worths, values, bid = [], {}, Price.bid

    def noting_bid(price, batch):
        if price.target:
            after, _ = price._option_value_of(price._outlook.after(batch))
            worths[:] = (price._demand.worth[shape] for shape in (price.target, *batch))
            values[price._node.name] = [price._option_value, after, price._option_value - after]
        return bid(price, batch)

    monkeypatch.setattr(Price, "bid", noting_bid)
    assert small_pod_behind_a_large_one(pods_on_b=12) == (10.5, "b")

    page = prose("snug.md")
    assert re.findall(r"pod, worth ([\d.]+),", page) == [f"{worth:.2f}" for worth in worths]
    for node, digits in ("a", 2), ("b", 3):
        row = re.search(rf"\| `{node}` \|.*?\| ([\d.]+),.*?\| ([\d.]+) \| ([\d.]+) \|", page)
        assert list(row.groups()) == [f"{value:.{digits}f}" for value in values[node]]


def test_snug_holds_the_small_pod_if_the_other_node_is_full():
    start, _ = small_pod_behind_a_large_one(pods_on_b=20)
    assert start == 20


@pytest.mark.parametrize(
    ("size", "minutes", "starts_at_once"), [(20, 5, True), (20, 15, False), (10, 15, True)]
)
def test_backfill_lets_a_pod_pass_if_it_ends_in_time_or_leaves_room(size, minutes, starts_at_once):
    jobs = [estimated("running", 0, 12, 70), estimated("oldest", 1, 10, 90)]
    jobs.append(estimated("younger", 2, minutes, size))
    assert (starts(jobs, "backfill", {"a": 100})["younger"][0] == 2) == starts_at_once


def test_a_build_with_six_lints_buys_two_nodes_and_not_seven():
    jobs = [estimated("test", 0, 60, 100, run="build")]
    jobs += [estimated("lint", 0, 4, 100, run="build")] * 6
    nodes = {f"node-{number}": (100,) for number in range(9)}
    autoscale = Autoscale(0, 90 * SECOND, 10 * MINUTE, 0)
    workload = Workload(("memory",), nodes, jobs, autoscale=autoscale)

    test, lints = simulate(workload, "snug", Options(scale_up_after=90 * SECOND)).bought
    assert test.ordered / MINUTE == pytest.approx(1.5, abs=0.2)
    assert f"one lint asks after {lints.ordered / MINUTE:.0f} minutes" in prose("autoscaling.md")
    assert len(simulate(workload, "most-allocated").bought) == 7
