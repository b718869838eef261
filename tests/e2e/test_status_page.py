"""A real Chromium opens the status page."""

import signal
from contextlib import contextmanager
from threading import Thread

import pytest
from playwright.sync_api import expect
from werkzeug.serving import make_server

from benchmarks.reading import crowded
from extender.serve.app import create_app
from tests.builders import SNUGFIT
from tests.e2e.browser import chromium, page  # noqa: F401
from tests.e2e.processes import Process, free_port
from tests.extender.stage import Stage

# ruff: noqa: F811

expect.set_options(timeout=60_000)

# One call takes all widths, since a refresh between two calls would replace the elements.
WIDTHS = "all => [...document.querySelectorAll(all)].map(e => e.getBoundingClientRect().width)"


@contextmanager
def served(extender):
    server = make_server("127.0.0.1", 0, create_app(extender, webhook=False), threaded=True)
    Thread(target=server.serve_forever).start()
    try:
        yield f"http://127.0.0.1:{server.port}/"
    finally:
        server.shutdown()
        server.server_close()


def scrolls_sideways(page):
    return page.locator("html").evaluate("root => root.scrollWidth > root.clientWidth")


def test_the_demo_is_live_and_loads_nothing_from_outside(page, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    demo = Process(tmp_path / "demo.log", [*SNUGFIT, "serve", "--demo", "--listen", address])
    try:
        demo.wait_until_it_says(f"http://{address}/")
        page.goto(f"http://{address}/")
        expect(page.locator(".node")).to_have_count(20)
        page.get_by_label("Pod to explain").fill("half-typed")
        first = page.locator("#decisions a").first
        expect(first).not_to_have_text(first.inner_text())

        expect(page.get_by_label("Pod to explain")).to_have_value("half-typed")
        assert all(url.startswith(f"http://{address}/") for url in page.requested)
        page.close()
    finally:
        assert demo.stop(signal.SIGINT) == 0


@pytest.mark.parametrize("width", [390, 1280])
def test_pods_are_drawn_to_scale_and_a_waiting_one_leads_to_its_answer(page, width):
    stage = Stage(a=10)
    stage.submit("five", 5)
    stage.submit("two", 2)
    stage.submit("a-long-name" * 20, 4)
    page.set_viewport_size({"width": width, "height": 900})
    with served(stage.extender) as url:
        page.goto(url)
        bar, *pods = page.evaluate(WIDTHS, ".node > svg, .pod rect")
        assert [pod / bar for pod in pods] == pytest.approx([0.5, 0.2], abs=0.01)

        page.locator("[data-size=large] a").click()
        expect(page.locator("#answer")).to_contain_text("a lacks 1Gi memory.")
        assert not scrolls_sideways(page)
        page.close()


@pytest.mark.parametrize("width", [390, 1280])
def test_a_runs_progress_is_drawn_to_scale_and_leads_to_its_pods(page, width):
    stage, marks = Stage(a=10), {"annotations": {"snugfit/run": "a-long-name" * 10}}
    for name in "abcde":
        stage.submit(name, 10, metadata=marks)
    stage.finish("a")
    page.set_viewport_size({"width": width, "height": 900})
    with served(stage.extender) as url:
        page.goto(url)
        bar, *parts = page.evaluate(WIDTHS, ".progress svg, .progress rect")
        assert [part / bar for part in parts] == pytest.approx([0.2, 0.2, 0.6], abs=0.01)

        page.locator("#runs a").first.click()
        expect(page.locator("#answer h2")).to_contain_text("3 pods waiting, and 1 running")
        assert not scrolls_sideways(page)
        page.locator("#answer table a").first.click()
        expect(page.locator("#answer h2")).to_contain_text("default/c: no node has room")
        page.close()


def test_names_that_look_like_html_stay_text_after_a_refresh(page):
    hostile = "\"'><img src=x onerror=alert(1)>"
    stage = Stage()
    with served(stage.extender) as url:
        page.goto(url)
        stage.add_node(hostile, 10)
        stage.submit(hostile, 10)
        expect(page.locator(".name")).to_have_text(hostile)

        page.locator("#decisions a").click()
        expect(page.locator("#answer h2")).to_contain_text(hostile)
        expect(page.locator("main img")).to_have_count(0)
        page.close()


def test_the_page_says_when_its_figures_are_old(chromium):
    tab = chromium.new_page()
    with served(Stage(a=10).extender) as url:
        tab.goto(url)
        expect(tab.get_by_role("alert")).to_be_hidden()
        tab.route(url, lambda route: route.abort())
        expect(tab.get_by_role("alert")).to_contain_text("No answer from the extender")
        tab.close()


def test_any_of_5000_nodes_is_a_search_away_on_a_page_that_stays_small(page):
    with served(crowded("bf-js")) as url:
        page.goto(url)
        expect(page.locator("#waiting")).to_have_text("10,000")
        expect(page.locator("#running")).to_have_text("150,000")
        assert page.locator("*").count() < 5000

        page.get_by_role("link", name="Next").click()
        expect(page.locator(".name").first).to_have_text("node-0040")
        page.get_by_label("Find a node").fill("4999")
        page.keyboard.press("Enter")
        expect(page.locator(".name")).to_have_text(["node-4999"])
        expect(page.locator(".pod")).to_have_count(30)
        page.close()
