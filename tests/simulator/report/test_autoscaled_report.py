import re

import pytest

from policies.core.options import Options
from simulator.compare import Origin, compare
from simulator.engine import simulate
from simulator.report.cost import BOTTOM, LEFT, RIGHT, TOP, cost_chart
from simulator.report.packing import packing_at
from simulator.report.page import write_report
from simulator.report.series import STEPS, ChartSeries
from simulator.statistics import summarise
from simulator.verdict.judge import judge
from tests.simulator.reading import on_nodes_of_ten, seconds
from tests.simulator.verdict.support import (
    THREE,
    as_run_under,
    autoscaled,
    builds_with_slack,
    verdict_on,
)


def sections_of(workload, folder, policies=THREE, options=None):
    comparison, path = compare(workload, policies, options or Options()), folder / "report.html"
    write_report(path, comparison, Origin("day"), judge(comparison, Origin("day")))
    return dict(re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text(), re.DOTALL))


def test_the_area_under_the_chart_of_nodes_is_the_node_hours():
    workload = autoscaled(on_nodes_of_ten([(500, 900, 10), (500, 60, 10), (5000, 9, 1)]), fixed=1)
    schedule = simulate(workload, "most-allocated")
    series = ChartSeries.of(workload, [schedule])
    horizon = series.last_removal(workload, [schedule])
    nodes = series.nodes(workload, schedule, horizon)
    assert (nodes[0], nodes[-1]) == (2, 1)
    area = nodes.sum() * horizon / STEPS / 3600
    assert area == pytest.approx(summarise(workload, schedule).node_hours)


def test_the_packing_has_only_the_nodes_that_are_ready():
    workload = autoscaled(on_nodes_of_ten([(0, 9000, 5), (0, 100, 10), (0, 100, 10)]), fixed=1)
    schedule = simulate(workload, "most-allocated")
    packings = [packing_at(workload, schedule, seconds(time), 0) for time in (50, 100, 5000)]
    assert [len(packing.stacks) for packing in packings] == [1, 3, 1]
    assert [packing.used for packing in packings] == pytest.approx([0.5, 25 / 30, 0.5])


def test_utilisation_is_a_share_of_the_nodes_that_are_paid_for_and_not_of_the_limit(tmp_path):
    sections = sections_of(autoscaled(on_nodes_of_ten([(0, 9000, 5)])), tmp_path)
    assert set(re.findall(r"up to (\d+)%", sections["utilisation"])) == {"50"}
    assert "1 node, 50% in use" in sections["packing"]


def test_the_cost_chart_marks_the_chosen_point_below_the_baseline():
    verdict = verdict_on(autoscaled(builds_with_slack()))
    chart = cost_chart(verdict.tradeoff, verdict.chosen)
    delays, ours = chart.curves
    [chosen] = [dot for dot in (*delays.dots, *ours.dots) if dot.is_chosen]
    zero = [next(tick.at for tick in axis if tick.label == "0") for axis in (chart.x, chart.y)]
    assert [delays.dots[0].x, delays.dots[0].y] == zero
    assert chosen in ours.dots
    assert chosen.y > zero[1]
    assert all(LEFT <= x <= RIGHT and TOP <= y <= BOTTOM for x, y, *_ in delays.dots + ours.dots)


def test_the_page_draws_the_chosen_value_beside_the_one_that_was_given(tmp_path):
    workload = as_run_under(autoscaled(builds_with_slack()), "most-allocated", "default")
    sections = sections_of(workload, tmp_path, options=Options(scale_up_after=0))
    assert sections["cost"].count('class="curve ') == 2
    drawn = re.findall(r"Nodes over time under ([^,]+),", sections["nodes"])
    assert drawn[0].startswith("snug at ")
    assert sorted(drawn[1:]) == sorted(THREE)  # The recording does not say when it had which nodes.


def test_one_policy_has_its_nodes_drawn_and_a_fixed_pool_has_neither_chart(tmp_path):
    workload = builds_with_slack(count=2)
    assert {"nodes", "cost"} & set(sections_of(autoscaled(workload), tmp_path, ["snug"])) == {
        "nodes"
    }
    assert not {"nodes", "cost"} & set(sections_of(workload, tmp_path))
