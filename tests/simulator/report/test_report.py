from dataclasses import replace

import numpy as np
import pytest

from policies.core.options import Options
from simulator.compare import Origin, compare
from simulator.engine import Schedule, simulate
from simulator.report import charts
from simulator.report.packing import MAX_BLOCKS, MAX_NODES_SHOWN, packing_at
from simulator.report.page import write_report
from simulator.report.series import STEPS, ChartSeries, mean_levels
from simulator.verdict.judge import judge
from tests.simulator.reading import on_nodes_of_ten, seconds


def test_a_charts_step_shows_the_time_average_within_it():
    rises, falls = np.array([0.5, 1.25, 3, 2]), np.array([2.5, 1.5, 999, np.nan])
    levels = mean_levels(rises, falls, np.array([1.0, 4, 7, 100]), horizon=STEPS)
    assert levels == pytest.approx([0.5, 1 + 4 * 0.25, 0.5] + [7] * (STEPS - 3))


def test_a_queue_that_no_job_stood_in_is_a_flat_line():
    times = np.array([0.1, 0.2, 0.7, 33.3, 117.1])
    assert not mean_levels(times, times, np.ones(5), horizon=121.7).any()


def test_a_job_that_has_left_the_queue_leaves_nothing_behind_in_its_chart():
    rises, falls = np.array([0.1, 0.2, 0.3]), np.array([0.4, 0.5, 0.6])
    assert not mean_levels(rises, falls, np.array([0.1, 0.2, 0.3]), horizon=STEPS)[1:].any()


def test_waits_are_grouped_by_size_without_the_unplaceable():
    workload = on_nodes_of_ten([(0, 1, 11), (1, 9, 6), (2, 1, 3), (4, 1, 6)])
    series = ChartSeries.of(workload, [simulate(workload, "bf-js")])
    classes = series.size_classes()
    assert [size.label for size in classes] == ["30%", "60%"]
    assert series.mean_waits("bf-js", classes) == pytest.approx([0, (0 + 6) / 2])


def test_a_size_on_the_edge_of_a_range_is_in_the_lower_one():
    workload = on_nodes_of_ten([(0, 1, memory) for memory in range(1, 11)])
    classes = ChartSeries.of(workload, [simulate(workload, "bf-js")]).size_classes()
    counts = {size.label: len(size.members) for size in classes}
    assert counts == {"≤10%": 1, "≤20%": 1, "≤35%": 1, "≤50%": 2, "≤70%": 2, "≤100%": 3}


def test_a_policy_far_beyond_the_leaders_does_not_flatten_their_charts():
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
    schedule = Schedule(
        "any",
        list(map(seconds, [0, 5, 5, 10, 6])),
        ["node-0"] * 5,
        [job.arrival for job in workload.jobs],
    )
    (stack,), used, waiting, nodes = packing_at(workload, schedule, seconds(5), resource=0)
    assert nodes == 1
    assert [block[:3] for block in stack.blocks] == [(0, 60, "large"), (60, 30, "medium")]
    assert (used, waiting) == (0.9, 1)


def test_the_packing_of_a_large_pool_is_a_fair_sample_of_bounded_size():
    workload = on_nodes_of_ten([(0, 1, 1)] * 5000, nodes=100)
    workload = replace(workload, nodes=dict.fromkeys(workload.nodes, (100,)))
    schedule = Schedule("any", [0] * 5000, [f"node-{at % 50}" for at in range(5000)], [0] * 5000)
    stacks = packing_at(workload, schedule, 0, resource=0).stacks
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
    comparison, origin = compare(workload, ["bf-js", "most-allocated"], Options()), Origin("rows")
    write_report(tmp_path / "page.html", comparison, origin, judge(comparison, origin))
    body = (tmp_path / "page.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert "<h1>" in body
    assert "nan" not in body
    assert "inf" not in body


def test_the_verdicts_backticks_become_code_and_its_text_stays_text(tmp_path):
    workload = on_nodes_of_ten([(0, 1, 2), (1, 1, 5)])
    comparison, origin = compare(workload, ["bf-js", "most-allocated"], Options()), Origin("rows")
    said = "Give <b> a `run` or `<i>`."
    verdict = replace(judge(comparison, origin), reason=said, remedy=said, doubts=[said])
    write_report(tmp_path / "page.html", comparison, origin, verdict)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")

    assert page.count("Give &lt;b&gt; a <code>run</code> or <code>&lt;i&gt;</code>.") == 3
