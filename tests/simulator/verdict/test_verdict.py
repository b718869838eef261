"""Each verdict on a whole workload is checked against the simulations or command that it cites."""

import html
import re
from dataclasses import replace
from random import Random

import pytest

import snugfit
from simulator.bound.capacity import pace_of
from simulator.engine import simulate
from simulator.resize import resized
from simulator.statistics import summarise
from simulator.verdict import next_step
from simulator.verdict.changes import Party
from simulator.verdict.wording import fewer_nodes
from snugfit_common.recording import RecordedFrom
from tests.builders import hard_to_pack, run_snugfit
from tests.simulator.reading import load, on_nodes_of_ten, save, seconds
from tests.simulator.verdict.support import THREE, described, verdict_on


def rounds(jobs, count=100, every=None, nodes=1):
    """Repeat the same jobs for ten days, on empty nodes. Each is a template, and its own run."""
    every = every or 864_000 // count
    rows = [(every * turn + at, *rest) for turn in range(count) for at, *rest in jobs]
    workload = on_nodes_of_ten(rows, nodes)
    named = [
        job._replace(
            template=f"step-{at % len(jobs)}", namespace=f"team-{at % len(jobs) // 2}", run=job.name
        )
        for at, job in enumerate(workload.jobs)
    ]
    return replace(workload, jobs=named)


# By age the short job waits behind the long one: 9 + 108 s. Shortest first, they wait 19 + 8 s.
LONG_THEN_SHORT = [(0, 10, 10), (1, 100, 10), (2, 10, 10)]
# Spread over both nodes, the two small jobs keep the large one out for 99 s.
SMALL_THEN_LARGE = [(0, 100, 4), (0, 100, 4), (1, 100, 10)]
OVERLOAD = [(at, 10, 10) for at in range(400)]  # Ten run at once.


def test_the_verdict_says_to_install_and_who_pays_for_that():
    verdict = verdict_on(rounds(LONG_THEN_SHORT))
    assert verdict.headline == "Install snugfit."
    assert "clear gain over most-allocated" in verdict.reason
    assert re.search(r"the mean wait falls from 39 s to 9(\.\d)? s", verdict.reason)
    assert "33% of the jobs wait longer. The template 'step-1' pays most" in verdict.cost
    assert verdict.steps[0].command.startswith("helm install snugfit")
    assert verdict.doubts == []


def test_gains_and_costs_are_summed_by_template_and_by_namespace():
    changes = verdict_on(rounds(LONG_THEN_SHORT)).evidence.changes
    # Until both have run a few times, their durations are not known.
    gains, pays = pytest.approx(8, abs=3), pytest.approx(19, abs=1)
    assert changes.by_template() == (
        [Party("team-1", "step-2", 100, 108, gains, 10)],
        [Party("team-0", "step-1", 100, 9, pays, 100)],
        3,
    )
    assert [(*team[:4], team.outcome) for team in changes.teams()] == [
        ("team-1", 100, 108, gains, "gains"),
        ("team-0", 200, 4.5, pytest.approx(9.5, abs=0.5), "pays"),
    ]


def test_the_verdict_says_to_switch_when_packing_is_all_that_it_takes():
    verdict = verdict_on(rounds(SMALL_THEN_LARGE, nodes=2))
    assert verdict.headline == "Switch kube-scheduler to MostAllocated."
    assert "from 33 s to 0 s" in verdict.reason
    assert "With the extender and snug, the mean wait falls from 33 s to 0 s" in verdict.reason
    assert "no extender" in verdict.cost
    assert verdict.steps == [next_step.SWITCH]


def test_the_verdict_adds_no_fewer_nodes_than_the_bound_asks_for():
    workload = on_nodes_of_ten(OVERLOAD, nodes=4)
    verdict = verdict_on(workload)
    assert snugfit.bound(workload).fewest_nodes == 10
    assert verdict.headline == "Add 6 nodes, if a longer recording agrees."
    assert "their pace takes at least 10" in verdict.reason
    assert verdict.cost == "150% more nodes, and nothing to install."


@pytest.mark.parametrize("how", ["pinned", "large"])
def test_the_verdict_adds_only_the_kind_of_node_that_jobs_wait_for(how):
    # Two run at once.
    workload = on_nodes_of_ten([(5 * at, 10, 10) for at in range(400)], nodes=10)
    if how == "pinned":
        jobs = [job._replace(allowed_nodes=frozenset({"node-7"})) for job in workload.jobs]
        workload = replace(workload, jobs=jobs)
    else:
        workload = replace(workload, nodes=dict.fromkeys(workload.nodes, (5,)) | {"node-7": (10,)})
    verdict = verdict_on(workload)
    assert verdict.headline == "Add 1 node like 'node-7', if a longer recording agrees."
    assert "at least 20 in the present mix" in verdict.reason
    assert ("must be let onto the new ones" in verdict.cost) == (how == "pinned")


def test_nodes_are_counted_for_packing_if_that_needs_fewer_and_the_cost_says_so():
    # Packed, four small jobs leave a second node to the large ones. Spread, they leave none.
    jobs = [*[(0, 900, 2)] * 4, *[(1, 10, 10)] * 8]
    verdict = verdict_on(rounds(jobs, count=20), THREE[1:])
    assert verdict.headline == "Add 1 node."
    assert "a switch of kube-scheduler to MostAllocated" in verdict.cost


def test_jobs_that_fit_nowhere_qualify_the_verdict():
    verdict = verdict_on(rounds([(0, 10, 1), (0, 10, 1), (0, 10, 11)]))
    assert verdict.headline == "Nothing to gain, for the jobs that fit."
    assert verdict.doubts[0].startswith("No node could ever hold 100 jobs of 300")


def test_a_doubtful_unit_is_the_first_thing_to_mend(tmp_path):
    verdict = verdict_on(
        load(tmp_path, "name,arrival,duration,memory\na,0,9,48\n", "1", "memory=64Gi")
    )
    assert verdict.headline == "Too little data to tell, if the units are right."
    assert "--column memory=memory:Gi" in verdict.doubts[0]
    assert verdict.steps[0].command == "snugfit simulate day"


def test_long_waits_that_no_policy_shortens_call_for_nodes_though_the_bound_is_far():
    verdict = verdict_on(rounds([(0, 10, 10)] * 8))  # They wait 35 s on one node, 15 s on two.
    assert verdict.headline == "Add 1 node."
    assert verdict.reason.startswith("Jobs wait longer than they run, although on average only 1%")


def test_short_waits_that_no_policy_shortens_call_for_nothing():
    verdict = verdict_on(rounds([(0, 10, 10)] * 2))
    assert verdict.headline == "Nothing to gain."
    assert verdict.reason.startswith("No policy tried does better than most-allocated")


def test_the_verdict_calls_a_mixed_gain_mixed():
    # Best fit starts the large job 10 s sooner, and so the three small ones 10 s later.
    jobs = [(0, 10, 10), *[(1, 10, 2)] * 3, (2, 10, 10), (500, 400, 1)]
    verdict = verdict_on(rounds(jobs), ["bf-js", "most-allocated"])
    assert verdict.headline == "Nothing to gain that is worth a change."
    assert "bf-js has a mixed gain" in verdict.reason
    assert "the mean wait rises from 7.5 s to 10.8 s" in verdict.reason
    assert verdict.doubts == ["It was not compared with snug or least-allocated."]


def test_the_smaller_pool_keeps_the_waits_and_the_next_smaller_does_not():
    workload = rounds([(0, 100, 10)] * 3 + [(0, 10, 10)] * 9, count=30, nodes=3)
    evidence = verdict_on(workload).evidence
    nodes, old = evidence.smallest_pool.nodes, evidence.incumbent

    def keeps_the_waits(count):
        pool = resized(workload, count)
        new = summarise(pool, simulate(pool, "snug"))
        return new.mean_wait <= old.mean_wait and new.size_weighted_wait <= old.size_weighted_wait

    assert snugfit.bound(workload).fewest_nodes <= nodes < 3
    assert keeps_the_waits(nodes)
    assert not keeps_the_waits(nodes - 1)
    assert fewer_nodes(evidence).startswith("With 1 fewer node, snug keeps the waits")


def test_nodes_that_any_policy_could_spare_are_not_put_down_to_ours():
    evidence = verdict_on(rounds([(0, 10, 10)] * 2, nodes=5)).evidence
    assert fewer_nodes(evidence).startswith("With 3 fewer nodes, most-allocated keeps its")


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_never_contradicts_the_bound(seed):
    random = Random(seed)
    span, longest = random.choice([30, 300, 3000]), random.choice([10, 100])
    arrivals = sorted(random.uniform(0, span) for _ in range(random.choice([20, 250])))
    jobs = [(at, random.uniform(1, longest), random.randint(1, 10)) for at in arrivals]
    workload = on_nodes_of_ten(jobs, nodes=4)
    verdict, needed = verdict_on(workload), snugfit.bound(workload).fewest_nodes
    evidence, said = verdict.evidence, " ".join([verdict.reason, *verdict.doubts])
    assert bool(re.search(rf"at least {needed}\b", said)) == (needed > 4)
    if "No scheduler could carry" in said:
        assert evidence.stock_pool.nodes >= needed > 4
    if smaller := evidence.smallest_pool:
        assert smaller.nodes >= min(needed, evidence.stock_pool.nodes)


def test_a_set_of_nodes_for_each_job_does_not_hold_the_verdict_up():
    random, workload = Random(0), on_nodes_of_ten([(at, 60, 10) for at in range(1500)], nodes=30)
    names = list(workload.nodes)
    jobs = [
        job._replace(allowed_nodes=frozenset(random.sample(names, 15))) for job in workload.jobs
    ]
    workload = replace(workload, jobs=jobs)
    assert pace_of(workload, simulate(workload, "fifo-ff")) == (True, True, 60)


@pytest.mark.parametrize(
    ("wait", "doubt"),
    [(3600, "came from outside the model"), (50, None), (0, "had more room than the model")],
)
def test_the_verdict_says_when_the_recorded_waits_are_far_from_the_simulated(wait, doubt):
    workload = rounds(LONG_THEN_SHORT)  # Stock's mean wait is 39 s.
    starts = [job.arrival + seconds(wait) for job in workload.jobs]
    verdict = verdict_on(replace(workload, recorded=[None, *starts[1:]]))
    assert [doubt in sentence for sentence in verdict.doubts] == ([True] if doubt else [])
    assert ("if the simulation is true" in verdict.headline) == bool(doubt)


def test_the_time_that_binding_takes_is_no_mismatch():
    workload = rounds([(0, 10, 1)] * 2)
    starts = [job.arrival + seconds(1) for job in workload.jobs]
    assert verdict_on(replace(workload, recorded=starts)).doubts == []


@pytest.mark.parametrize("policies", [["snug"], ["most-allocated"], ["snug", "bf-js"]])
def test_the_verdict_gives_no_advice_without_something_to_compare(policies):
    verdict = verdict_on(rounds(LONG_THEN_SHORT), policies)
    assert verdict.headline == "These simulations do not tell what to do."
    assert verdict.steps[0].command == "snugfit simulate day"


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def test_the_terminal_ends_with_the_verdict_of_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (day := tmp_path / "a <day>").mkdir()
    rows = "".join(f"job,{at},10,1Gi\n" for at, *_ in OVERLOAD)
    save(day, "jobs.csv", "name,arrival,duration,memory\n" + rows)
    save(day, "nodes.csv", "name,memory\na,1Gi\nb,1Gi\n")
    _, out, _ = run_snugfit("simulate", day.name, "--max-hold", "1h", "--report", "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    header = text_of(page.partition("<header>")[2].partition("</header>")[0])
    parts = re.split(r"^\w+: +", out.partition("\nVerdict: ")[2], flags=re.MULTILINE)
    assert parts[0].strip() == "Add 8 nodes, if a longer recording agrees."
    assert [" ".join(part.split()) in header for part in parts] == [True] * 6
    assert "from 'a <day>' (jobs.csv, nodes.csv) with --max-hold 1h" in header


@pytest.mark.parametrize(
    ("fields", "is_told"),
    [
        ({}, True),
        ({"taint": ("pool=ci",)}, False),
        ({"node_name": ("ci-*",)}, False),
        ({"selector": "pool=ci"}, False),
        ({"source": RecordedFrom.LIVE}, False),
    ],
)
def test_unexplained_waits_in_a_whole_cluster_from_prometheus_suggest_choosing_a_pool(
    fields, is_told
):
    workload = described(rounds(LONG_THEN_SHORT), **fields)
    starts = [job.arrival + seconds(3600) for job in workload.jobs]
    doubts = " ".join(verdict_on(replace(workload, recorded=starts)).doubts)
    assert "came from outside the model" in doubts
    assert ("record again with --taint" in doubts) == is_told


def test_real_waits_with_no_simulated_queue_came_from_outside_the_model(tmp_path):
    jobs = save(tmp_path, "jobs.csv", "name,arrival,duration,size,started\na,0,7642,0.1,3600\n")
    for policies in "all", "snug":
        _, out, _ = run_snugfit("simulate", "--jobs", jobs, "--nodes", 1, "--policy", policies)
        assert "The real waits came from outside the model" in " ".join(out.split())


@pytest.mark.parametrize("beside", ["", "lone,0,100,1,,\n"], ids=["alone", "beside a job"])
@pytest.mark.parametrize("command", ["simulate", "bound"])
def test_a_gang_for_which_no_packing_is_found_is_not_called_impossible(tmp_path, command, beside):
    rows = "".join(f"m{at},0,100,{size},g,90\n" for at, size in enumerate(hard_to_pack()))
    jobs = save(
        tmp_path, "jobs.csv", f"name,arrival,duration,cpu,pod_group,min_count\n{beside}{rows}"
    )
    flags = "--jobs", jobs, "--nodes", 30, "--capacity", "cpu=10000"

    _, out, err = run_snugfit(command, *flags, status=None)

    said = " ".join((out + err).split())
    assert "no way was found to pack a gang on the empty nodes, though there may be one" in said
    assert "could hold" not in said
    assert "could ever hold" not in said


def test_when_nothing_fits_the_cause_takes_the_place_of_the_table(tmp_path):
    jobs = save(tmp_path, "jobs.csv", "name,arrival,duration,cpu\ncart,0,100,500\n")
    status, out, _ = run_snugfit(
        "simulate", "--jobs", jobs, "--nodes", 1, "--capacity", "cpu=16", status=None
    )
    assert status == 0
    assert out.startswith("Verdict: No node could hold any of these jobs.")
    assert "500m" in out
