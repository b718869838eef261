"""These tests check what `snug` does with the durations that it has learnt."""

from dataclasses import replace
from random import Random

import pytest

from policies.core.amounts import MOMENT, SECOND
from policies.snug.constants import RERANKED, SHORT_QUEUE
from simulator.engine import simulate
from simulator.statistics import summarise
from simulator.workload import JobSpec, Workload
from tests.policies.snug.stage import MEAN, Stage, where

MINUTE = 60 * SECOND
TEMPLATES = {"lint": MINUTE, "test": 10 * MINUTE, "train": 100 * MINUTE}


def taught(nodes):
    stage = Stage(nodes, learnt=False)
    for _ in range(10):
        for template, duration in TEMPLATES.items():
            stage.ran_earlier(duration, template=template)
    return stage


@pytest.mark.parametrize(
    ("older", "younger"),
    [
        ({"template": "train"}, {"template": "lint"}),
        ({"estimate": 100 * MINUTE}, {"estimate": MINUTE}),
        ({"template": "train"}, {"template": "train", "time_limit": MINUTE}),
    ],
)
def test_a_short_job_goes_before_an_older_long_one(older, younger):
    stage = taught({"a": 100})
    [running] = stage.running("a", 100)
    jobs = stage.submit(100, **older), stage.submit(100, **younger)
    stage.finish(running, at=SECOND)
    assert list(map(where, jobs)) == [None, "a"]


@pytest.mark.parametrize("template", ["", "build"])
def test_a_job_that_states_a_minute_goes_before_an_older_one_that_states_two_hours(template):
    stage = Stage({"a": 64}, learnt=False)
    stage.ran_earlier(10 * MINUTE, request=40, times=5, template=template)
    [running] = stage.running("a", 40, template=template)
    jobs = [stage.submit(40, template=template, estimate=each * MINUTE) for each in (120, 1)]
    stage.finish(running, at=10 * MINUTE)
    assert list(map(where, jobs)) == [None, "a"]


def test_a_false_estimate_gains_nothing_once_its_template_is_known():
    stage = taught({"a": 100})
    [running] = stage.running("a", 100)
    jobs = stage.submit(100, template="train", estimate=SECOND), stage.submit(100, template="test")
    stage.finish(running, at=SECOND)
    assert list(map(where, jobs)) == [None, "a"]


@pytest.mark.parametrize(("template", "node"), [("lint", "a"), ("train", None)])
def test_kept_room_is_lent_to_a_job_that_will_be_gone_in_time(template, node):
    stage = taught({"a": 100})
    stage.running("a", 70, template="test", age=5 * MINUTE)
    large = stage.submit(90, template="test")
    assert where(stage.submit(20, template=template)) == node
    assert stage.kept_for("a") is (None if node else large)


def test_of_two_nodes_snug_keeps_the_one_whose_job_will_end_first():
    stage = taught({"a": 100, "b": 100})
    stage.running("a", 70, template="test", age=9 * MINUTE)
    stage.running("b", 70, template="train", age=9 * MINUTE)
    stage.submit(90, template="test")
    assert where(stage.submit(20, template="train")) == "b"


def test_no_node_is_kept_or_claimed_for_an_end_that_is_far_off():
    stage = Stage({"a": 100})
    stage.running("a", 70, estimate=1000 * MEAN)
    stage.submit(90)
    assert where(stage.submit(11)) == "a"
    stage.idle_until(20 * MEAN)
    stage.submit(95)
    assert stage.policy.claimant(stage.cluster.nodes["a"]) is None


@pytest.mark.parametrize("size", [300, 3000])
def test_a_hole_asks_for_few_estimates_behind_any_number_of_templates(size, monkeypatch):
    stage = taught({"a": 100})
    [running] = stage.running("a", 100)
    for at in range(size):
        stage.submit(100, template=f"t{at}")
    durations, asked = stage.cluster.durations, []
    estimate = durations.estimate
    monkeypatch.setattr(durations, "estimate", lambda *a: asked.append(a) or estimate(*a))
    stage.finish(running, at=SECOND)
    assert 0 < len(asked) < 2 * SHORT_QUEUE


def test_a_job_that_the_shortlist_has_yet_to_reach_still_gets_a_node_that_only_it_may_use():
    stage = taught({"a": 100, "b": 100})
    stage.running("a", 100)
    [running] = stage.running("b", 100)
    for at in range(1000):
        stage.submit(100, decide=False, template=f"t{at}", allowed_nodes=frozenset("a"))
    last = stage.submit(100, template="train")
    stage.finish(running, at=SECOND)
    assert where(last) == "b"


def test_new_templates_take_turns_until_their_durations_tell_them_apart():
    stage = taught({"a": 100})
    [running] = stage.running("a", 50, template="test")
    stage.running("a", *[10] * 5, template="one")
    jobs = stage.submit(50, template="one"), stage.submit(50, template="other")
    stage.finish(running, at=SECOND)
    assert list(map(where, jobs)) == [None, "a"]


def test_a_job_deep_in_a_long_queue_is_found_once_its_template_proves_short():
    stage = taught({"a": 100})
    [running] = stage.running("a", 100)
    crowd = [stage.submit(100, template=f"t{at}") for at in range(5 * SHORT_QUEUE)]
    stage.finish(running, at=MEAN)
    stage.ran_earlier(SECOND, times=3, template=crowd[-1].template)
    for _ in range(len(crowd) // RERANKED // 2):
        stage.finish(*stage.cluster.nodes["a"].jobs, at=stage.cluster.now + 10 * MINUTE)
        if where(crowd[-1]):
            break
    assert where(crowd[-1]) == "a"


def test_until_a_job_has_ended_no_room_is_kept_whatever_jobs_say_of_themselves():
    stage = Stage({"a": 100}, learnt=False)
    stage.running("a", 70, estimate=MINUTE)
    stage.submit(90, estimate=MINUTE)
    assert where(stage.submit(20, estimate=100 * MINUTE)) == "a"


def test_where_jobs_recur_templates_cut_both_waits():
    random, jobs, now = Random(1), [], 0
    while len(jobs) < 1500:
        now += int(random.expovariate(1 / (40 * MINUTE)))
        template = random.choice(["lint", "lint", "test", "test", "train"])
        for _ in range(random.randint(1, 12)):
            duration = int(TEMPLATES[template] * random.lognormvariate(0, 0.4))
            jobs.append(JobSpec("", now, duration, (random.choice([2, 4, 6]),), template=template))
    workload = Workload(("memory",), {"a": (10,), "b": (10,)}, jobs)
    bare = replace(workload, jobs=[job._replace(template="") for job in jobs])
    known, unknown = (summarise(each, simulate(each, "snug")) for each in (workload, bare))
    assert known.size_weighted_wait < 0.7 * unknown.size_weighted_wait
    assert known.mean_wait < 0.7 * unknown.mean_wait


def test_a_claim_is_not_checked_every_nanosecond_when_the_only_job_to_end_took_no_time():
    stage = Stage({"a": 10}, learnt=False)
    stage.ran_earlier(1)
    stage.running("a", 8, template="long", estimate=MINUTE)
    gang = [stage.submit(4, group="g", min_count=2) for _ in range(2)]
    stage.cluster.set_time(SECOND)
    stage.submit(10)

    assert stage.policy.claimant(stage.cluster.nodes["a"]) in gang
    assert stage.decider.next_deadline() >= SECOND + MOMENT
