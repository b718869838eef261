"""`explain`, the page and the metrics say when pods will start, and how long they will run."""

import re

import pytest

from extender.forecast import forecaster
from extender.scheduling.settings import Settings
from extender.status import page, words
from extender.status.expectations import HISTORIES
from policies.core.amounts import SECOND
from policies.core.groups.group import Group
from tests.builders import make_job
from tests.extender.stage import Stage
from tests.extender.status.explain.test_explain import explain


def submit(stage, name, size, template="build", estimate=None, **spec):
    marks = {"snugfit/template": template, "snugfit/estimate": estimate}
    annotations = {key: value for key, value in marks.items() if value}
    stage.submit(name, size, metadata={"annotations": annotations}, **spec)


def wait(stage, seconds):
    stage.api.now += (seconds - 1) * SECOND
    stage.deliver()
    stage.advance(1)


def seasoned(policy="snug", template="build", **settings):
    """Return a cluster of one node, on which ten builds have taken ten minutes each."""
    stage = Stage(Settings(policy, **settings), a=10)
    for number in range(10):
        submit(stage, f"earlier-{number}", 10, template)
        wait(stage, 600)
        stage.finish(f"earlier-{number}")
    return stage


def text_of(stage, part):
    html = re.search(rf'<section id="{part}".*?</section>', stage.client.get("/").text, re.DOTALL)
    return " ".join(re.sub(r"<.*?>", " ", html[0]).split())


@pytest.mark.parametrize("policy", ["snug", "most-allocated"])
def test_explain_and_the_page_give_both_times(policy):
    stage = seasoned(policy)
    for name in "running", "next", "last":
        submit(stage, name, 10)
    answer = explain(stage, "last")

    # The times are two durations and 22 s of slack, times the factors of a fresh calibration.
    assert answer.details["Starts"] == ["Likely in about 21m, and nine times in ten within 114m."]
    assert answer.starts_in.likely_seconds == pytest.approx(21 * 60, abs=30)
    assert answer.starts_in.nine_in_ten_seconds == pytest.approx(113.5 * 60, abs=30)
    assert answer.details["Runs for"] == [
        "About 10m.",
        "Its template, build, has had 10 pods, which typically ran for 10m.",
    ]
    assert "default/next 0s 10m 58m default/last 0s 21m 114m" in text_of(stage, "queue")
    assert "build default 10 10m" in text_of(stage, "templates")


def test_a_pod_behind_higher_priorities_is_warned():
    stage = seasoned()
    submit(stage, "running", 10, priority=1)
    submit(stage, "mine", 10)
    alone = explain(stage, "mine")
    submit(stage, "urgent", 10, priority=1)
    behind = explain(stage, "mine")

    assert behind.starts_in.likely_seconds > 1.9 * alone.starts_in.likely_seconds
    assert "higher priority" not in alone.text()
    assert "More would delay it" in behind.details["Starts"][1]


@pytest.mark.parametrize(
    ("settings", "blocker", "size", "sentence", "cell"),
    [
        ({}, {}, 11, "no node could hold it", "fits no node"),
        ({}, {"owner": "ReplicaSet"}, 5, "not expected to end", "no end in sight"),
        ({"advise": True}, {}, 5, "up to kube-scheduler", "up to kube-scheduler"),
    ],
)
def test_no_start_time_is_given_where_none_would_be_true(settings, blocker, size, sentence, cell):
    stage = seasoned(**settings)
    submit(stage, "running", 10, **blocker)
    submit(stage, "mine", size)
    answer = explain(stage, "mine")

    assert answer.starts_in is None
    assert sentence in answer.details["Starts"][0]
    assert f"default/mine 0s {cell}" in text_of(stage, "queue")


def test_a_pod_that_is_held_for_its_group_is_given_no_time(monkeypatch):
    stage = seasoned()
    submit(stage, "running", 10)
    submit(stage, "mine", 5)
    with stage.extender.reading() as cache:
        [pending] = cache.pending.values()
        held_back = {Group("g", queued={pending.job: None}): None}
        monkeypatch.setattr(cache.pool.decider.group_starter, "held_back", lambda: held_back)

    assert "more of its pod group" in explain(stage, "mine").details["Starts"][0]


def test_the_page_says_when_there_is_too_little_history(stage):
    stage.queue_behind_blocker(3)

    assert "default/p3 0s too little history" in text_of(stage, "queue")
    assert "No pod with a template has ended yet." in text_of(stage, "templates")


@pytest.mark.parametrize(
    ("template", "estimate", "first", "last"),
    [
        ("build", "12m", "About 12m.", "of 12m0s is believed."),
        ("build", "1s", "About 10m.", "of 1s is not believed: earlier pods contradict it."),
        ("new", None, "About 10m.", "No pod of its template, new, has ended yet."),
    ],
)
def test_explain_says_how_long_the_pod_is_expected_to_run_and_why(template, estimate, first, last):
    stage = seasoned()
    submit(stage, "running", 10)
    submit(stage, "mine", 10, template, estimate)
    lines = explain(stage, "mine").details["Runs for"]

    assert lines[0] == first
    assert lines[-1].endswith(last)


def test_under_snug_only_an_earlier_pod_of_its_template_is_surely_ahead():
    stage = seasoned()
    for name, template in ("running", "build"), ("twin", "build"), ("other", "lint"):
        submit(stage, name, 10, template)
    submit(stage, "mine", 10)

    assert explain(stage, "mine").details["Ahead of it"] == [
        "1 pod with its requests that came earlier: default/twin.",
        "snug weighs it against 1 pod unlike it each time that room comes free.",
    ]


def test_a_templates_name_stays_text():
    stage = seasoned(template='"><script>alert(1)</script>')
    html = stage.client.get("/").text

    assert "&lt;script&gt;alert(1)" in html
    assert "<script>" not in html


def test_the_page_lists_the_few_templates_with_most_pods(stage):
    for template in [*range(HISTORIES), 100, 100]:
        job = make_job(template=f"t{template}", namespace="ci")
        stage.extender.durations.note_earlier(job, 30 * SECOND)
    rows = re.findall(r"(t\d+) ci (\d+) 30s", text_of(stage, "templates"))

    assert (rows[0], len(rows)) == (("t100", "3"), page.TEMPLATES)


def test_the_metrics_score_durations_and_forecasts():
    stage = seasoned()
    for name in "running", "soon":
        submit(stage, name, 10)
    wait(stage, 599)
    wait(stage, 1)
    submit(stage, "late", 10)
    wait(stage, 60)
    stage.finish("running")
    wait(stage, 60_000)
    stage.finish("soon")
    wait(stage, 600)

    assert stage.metric("duration_error_factor", percentile="50") == pytest.approx(1)
    assert stage.metric("duration_error_factor", percentile="90") == pytest.approx(1.1)
    # The late pod is tried a second time once it is old, and that forecast holds.
    assert stage.metric("forecasts_total", outcome="in_time") == 2
    assert stage.metric("forecasts_total", outcome="late") == 1


def test_a_forecast_leaves_the_lock_free_and_its_failure_stops_no_pod(monkeypatch):
    stage, locked = seasoned(), []

    def broken(*_):
        locked.append(stage.extender._lock.locked())
        raise ZeroDivisionError

    monkeypatch.setattr(forecaster, "play", broken)
    for name in "running", "next":
        submit(stage, name, 10)
    wait(stage, 60)
    stage.finish("running")

    assert locked == [False]
    assert "next" in stage.running


@pytest.mark.parametrize(
    ("seconds", "about", "within"),
    [(0, "1s", "1s"), (119, "119s", "119s"), (130, "2m", "3m"), (7300, "2h", "3h")],
)
def test_an_upper_bound_on_a_wait_is_rounded_up(seconds, about, within):
    assert (words.about(seconds * SECOND), words.within(seconds * SECOND)) == (about, within)
