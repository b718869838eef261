from dataclasses import replace

import numpy as np
import pytest

from simulator.compare import recorded_run
from simulator.engine import Run, simulate
from simulator.figures import Summary
from simulator.report import charts
from simulator.report.history import STEPS, History, mean_levels
from simulator.report.packing import MAX_BLOCKS, MAX_NODES_SHOWN, packing_at
from simulator.report.page import write_report
from simulator.report.verdict import conclude
from tests.simulator.reading import on_nodes_of_ten, seconds


def result(policy, wait, **rest):
    waits = dict.fromkeys(["mean_wait", "size_weighted_wait", "max_wait"], wait)
    return Summary(policy, 10, 0, **waits | rest)


@pytest.mark.parametrize(
    ("summaries", "sentence"),
    [
        (
            [result("bf-js", 5), result("most-allocated", 20)],
            "bf-js cuts the size-weighted wait to 5.00 s",
        ),
        ([result("bf-js", 19.9), result("most-allocated", 20)], "No policy tried does much better"),
        ([result("vqs", 1, unstable=True), result("bf-js", 5)], "Of the stable runs, bf-js"),
        ([result("vqs", 9), result("most-allocated", 5, unstable=True)], "vqs carries this load"),
        ([result("vqs", 1, unstable=True)], "The queue kept growing under every policy"),
        ([result("vqs", 0), result("bf-js", 0)], "No job had to wait"),
        ([result("vqs", 3)], "Under vqs, jobs wait 3.00 s"),
        ([Summary("vqs", 2, 2)], "No node could hold any"),
    ],
)
def test_the_conclusion_claims_only_what_the_runs_show(summaries, sentence):
    assert conclude(summaries).sentence.startswith(sentence)


def test_the_conclusion_admits_what_gets_worse():
    verdict = conclude([result("bf-js", 5, p99_wait=90), result("most-allocated", 9, p99_wait=30)])
    assert "the 99th percentile rises from 30.0 s to 90.0 s" in verdict.detail


def test_the_conclusion_goes_by_size_weighted_wait_and_says_when_the_plain_mean_rises():
    verdict = conclude([result("snug", 5, mean_wait=12), result("most-allocated", 9)])
    assert verdict.sentence.startswith("snug cuts")
    assert "the plain mean wait rises from 9.00 s to 12.0 s" in verdict.detail


def test_a_step_shows_the_time_average_within_it():
    rises, falls = np.array([0.5, 1.25, 3, 2]), np.array([2.5, 1.5, 999, np.nan])
    levels = mean_levels(rises, falls, np.array([1.0, 4, 7, 100]), horizon=STEPS)
    assert levels == pytest.approx([0.5, 1 + 4 * 0.25, 0.5] + [7] * (STEPS - 3))


def test_waits_are_grouped_by_size_without_the_unplaceable():
    workload = on_nodes_of_ten([(0, 1, 11), (1, 9, 6), (2, 1, 3), (4, 1, 6)])
    history = History.of(workload, [simulate(workload, "bf-js")])
    classes = history.size_classes()
    assert [size.label for size in classes] == ["30%", "60%"]
    assert history.mean_waits("bf-js", classes) == pytest.approx([0, (0 + 6) / 2])


def test_a_size_on_the_edge_of_a_range_is_in_the_lower_one():
    workload = on_nodes_of_ten([(0, 1, memory) for memory in range(1, 11)])
    classes = History.of(workload, [simulate(workload, "bf-js")]).size_classes()
    counts = {size.label: len(size.members) for size in classes}
    assert counts == {"≤10%": 1, "≤20%": 1, "≤35%": 1, "≤50%": 2, "≤70%": 2, "≤100%": 3}


def test_a_run_far_beyond_the_leaders_does_not_flatten_them():
    values = {"best": np.array([2.0]), "usual": np.array([4.0]), "bad": np.array([400.0])}
    panels = charts.chart(
        values, charts.Leaders("best", "usual"), [], charts.count_axis, str
    ).panels
    assert [plot.heights for plot in panels["best"].plots] == [[50], [100]]
    assert [plot.heights for plot in panels["bad"].plots] == [[100], [1]]
    assert [panel.has_own_scale for panel in panels.values()] == [False, False, True]


@pytest.mark.parametrize(
    ("top", "label"), [(0.05, "60 ms"), (0.9, "1 s"), (2.9, "3 s"), (400, "8 min")]
)
def test_a_time_axis_ends_on_a_short_round_label(top, label):
    assert charts.time_axis(top).ticks[-1] == (100, label)


def test_the_packing_is_that_of_one_instant():
    workload = on_nodes_of_ten([(0, 5, 10), (1, 5, 3), (1, 5, 6), (2, 5, 9), (6, 1, 1)])
    run = Run("any", list(map(seconds, [0, 5, 5, 10, 6])), ["node-0"] * 5)
    (stack,), used, waiting = packing_at(workload, run, seconds(5), resource=0)
    assert [block[:3] for block in stack.blocks] == [(0, 60, "large"), (60, 30, "medium")]
    assert (used, waiting) == (0.9, 1)


def test_the_packing_of_a_large_pool_is_a_fair_sample_of_bounded_size():
    workload = on_nodes_of_ten([(0, 1, 1)] * 5000, nodes=100)
    workload = replace(workload, nodes=dict.fromkeys(workload.nodes, (100,)))
    run = Run("any", [0] * 5000, [f"node-{at % 50}" for at in range(5000)])
    stacks = packing_at(workload, run, 0, resource=0).stacks
    half = MAX_NODES_SHOWN // 2
    assert [sum(block.height for block in s.blocks) for s in stacks] == [100] * half + [0] * half
    assert len(stacks[0].blocks) == MAX_BLOCKS + 1


@pytest.mark.parametrize(
    ("jobs", "recorded"),
    [
        pytest.param([(0, 0, 0)], None, id="no time and no room"),
        pytest.param([(0, 1, 11)], [0], id="nothing fits"),
        pytest.param([(0, 1e-9, 10)] * 3, None, id="nanoseconds"),
        pytest.param([(4e9, 4e9, 10)] * 4, None, id="centuries"),
        pytest.param([(0, 1, 2), (1, 1, 11), (2, 1, 5)], [None, seconds(1), seconds(9)], id="gaps"),
    ],
)
def test_an_odd_workload_still_gives_a_page_of_numbers(tmp_path, jobs, recorded):
    workload = replace(on_nodes_of_ten(jobs), recorded=recorded)
    runs = [simulate(workload, "bf-js"), simulate(workload, "most-allocated")]
    write_report(tmp_path / "page.html", workload, [*runs, *filter(None, [recorded_run(workload)])])
    body = (tmp_path / "page.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert "<h1>" in body
    assert "nan" not in body
    assert "inf" not in body
