"""A real browser opens the report of `snugfit simulate`."""

import csv
import json
from itertools import combinations

import pytest

from snugfit_common.duration import format_time
from tests.builders import run_snugfit
from tests.e2e.browser import chromium, page  # noqa: F401

BUSY = "--sizes uniform:0.1,0.9 --nodes 12 --count 5000 --policy bf-js,fifo-ff,most-allocated"
CHARTS = ["waits", "queue", "utilisation", "packing"]


@pytest.fixture
def open_report(page, tmp_path):  # noqa: F811
    def open_it(*flags):
        path = tmp_path / "report.html"
        status, out, _ = run_snugfit("simulate", *flags, "--json", "--report", path, status=None)
        assert status == 0
        page.context.set_offline(True)
        page.goto(path.as_uri())
        return page, {result["policy"]: result for result in json.loads(out)["results"]}

    return open_it


def test_the_report_opens_offline_and_agrees_with_the_json(open_report):
    tab, results = open_report(*BUSY.split())
    assert tab.requested == [tab.url]
    assert tab.inner_text("h1") == "Install snugfit with the policy bf-js."
    for policy, result in results.items():
        row = tab.locator("tbody tr", has_text=policy).inner_text()
        assert f"{result['mean_queue']:,.1f}" in row
        assert f"{result['utilisation']:.1%}" in row


def test_every_chart_draws_every_policy_and_marks_the_unstable(open_report):
    tab, results = open_report(*BUSY.split())
    assert [policy for policy in results if results[policy]["unstable"]] == ["fifo-ff"]
    for chart in CHARTS:
        assert sorted(tab.locator(f"#{chart} figcaption b").all_inner_texts()) == sorted(results)
        assert tab.locator(f"#{chart} figure:has(mark) b").all_inner_texts() == ["fifo-ff"]
        for drawing in tab.locator(f"#{chart} svg > g:last-of-type").all():
            assert drawing.bounding_box()["height"] > 20


@pytest.mark.parametrize("width", [375, 1280])
def test_an_autoscaled_pool_has_its_nodes_and_two_curves_with_legible_labels(open_report, width):
    flags = "--sizes uniform:0.1,0.9 --nodes 0 --autoscale max=20 --load 0.3 --count 200"
    tab, results = open_report(*flags.split(), "--policy", "snug,most-allocated")
    tab.set_viewport_size({"width": width, "height": 900})
    assert set(results) <= set(tab.locator("#nodes figcaption b").all_inner_texts())
    assert tab.locator("#cost .curve").count() == 2
    labels = [label.bounding_box() for label in tab.locator("#cost .curve text").all()]
    assert len(labels) >= 4
    for a, b in combinations(labels, 2):
        left, right = sorted([a, b], key=lambda box: box["x"])
        assert left["x"] + left["width"] <= right["x"] or abs(a["y"] - b["y"]) > 0.8 * a["height"]
    assert tab.evaluate("document.documentElement.scrollWidth") == width
    assert tab.eval_on_selector("#cost .scrolls", "box => box.scrollWidth <= box.clientWidth")


def test_the_first_screen_has_the_verdict_and_other_policies_are_folded(open_report):
    tab, results = open_report(*BUSY.split(), "--count", 1000, "--policy", "all")
    tab.set_viewport_size({"width": 1280, "height": 720})
    verdict = tab.locator("#verdict").bounding_box()
    assert verdict["y"] + verdict["height"] < 720
    assert {"Why", "Cost", "Nodes", "Next"} <= set(tab.locator("dt").all_inner_texts())
    for chart in CHARTS:
        assert tab.locator(f"#{chart} figure:visible").count() == 3
        tab.click(f"#{chart} summary")
        assert tab.locator(f"#{chart} figure:visible").count() == len(results)


@pytest.mark.parametrize("width", [360, 1280])
def test_nothing_spills_out_of_the_page_or_its_chart(open_report, width):
    tab, _ = open_report(*BUSY.split())
    tab.set_viewport_size({"width": width, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    spilled = """() => [...document.querySelectorAll("svg text")].filter(text => {
        const own = text.getBoundingClientRect(), svg = text.closest("svg").getBoundingClientRect();
        return own.left < svg.left || own.right > svg.right;
    }).map(text => text.textContent)"""
    assert tab.evaluate(spilled) == []


def test_names_that_look_like_html_stay_text_in_the_report(open_report, tmp_path):
    job, node = "</title></svg><script>alert(1)</script>", '"><img src=x onerror=alert(2)>{{7*7}}'
    files = {
        "<img src=jobs>": [
            ["name", "arrival", "duration", "memory", "template", "namespace"],
            [job, 0, 5, "1Gi", job, node],
            ["large", 1, 5, "2Gi", node, job],
            ["small", 2, 5, "1Gi", job, node],
        ],
        "nodes": [["name", "memory"], [node, "2Gi"]],
    }
    for name, rows in files.items():
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    paths = ["--jobs", tmp_path / "<img src=jobs>", "--nodes", tmp_path / "nodes"]
    tab, _ = open_report(*paths, "--policy", "fifo-ff,most-allocated")
    assert tab.locator("script, img").count() == 0
    assert "<img src=jobs>" in tab.inner_text(".about")
    assert tab.inner_text("#templates .pay tbody th") == f"{job} in {node}"
    assert tab.text_content(".job title") == f"{job}: 50.0% of the node\n{node}: 50% in use"


def test_the_page_of_a_large_pool_stays_small(open_report):
    flags = "--sizes uniform:0.01,0.19 --nodes 5000 --count 50000 --policy bf-js"
    tab, _ = open_report(*flags.split())
    assert "out of 5,000" in tab.inner_text("#packing p")
    assert tab.locator("*").count() < 3000


def builds_of(tmp_path, jobs, name="step"):
    """Write four builds, each with a long last job, and return the flags that simulate them."""
    with (tmp_path / "builds.csv").open("w", newline="") as file:
        rows = [
            [
                f"{name}-{turn}-{at}",
                9000 * turn,
                900 if at == jobs - 1 else 60,
                "1Gi",
                f"{name}-{turn}",
            ]
            for turn in range(4)
            for at in range(jobs)
        ]
        csv.writer(file).writerows([["name", "arrival", "duration", "memory", "run"], *rows])
    pool = f"--nodes 1 --capacity memory={max(2, jobs // 10)}Gi --policy bf-js,most-allocated"
    return tmp_path / "builds.csv", *pool.split()


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("jobs", [3, 3000])
def test_a_run_of_any_size_is_drawn_on_one_axis_within_the_page(open_report, tmp_path, jobs, width):
    tab, results = open_report(*builds_of(tmp_path, jobs))
    tab.set_viewport_size({"width": width, "height": 800})
    stock = results["most-allocated"]
    row = tab.locator("#runs tbody tr", has_text="most-allocated").inner_text()
    assert [format_time(stock[f]) in row for f in ("run_delay", "run_time")] == [True, True]
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    for figure in tab.locator("#timeline figure").all():
        axis, last = (figure.locator(part).bounding_box() for part in (".scale", ".last"))
        assert figure.bounding_box()["height"] < 520
        assert last["width"] / axis["width"] == pytest.approx(900 / stock["run_time"], abs=0.01)
    assert tab.locator("#timeline figcaption > b").all_inner_texts() == ["most-allocated", "bf-js"]


def test_names_that_look_like_html_stay_text_in_the_timeline(open_report, tmp_path):
    name = '"><img/src=x/onerror=alert(1)></code><script>alert(2)</script>'
    tab, _ = open_report(*builds_of(tmp_path, 3, name))
    assert tab.locator("script, img").count() == 0
    assert tab.inner_text("#timeline code").startswith(name)
    lane = tab.locator(".lane").first
    assert lane.get_attribute("title").startswith(name)
    assert lane.inner_text().startswith(name)
