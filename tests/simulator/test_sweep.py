import csv
import json
import sys
from collections import Counter
from dataclasses import replace

import pytest

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from policies.core.options import Options
from simulator.bound.capacity import capacity_of
from simulator.figures import Summary
from simulator.resize import resized
from simulator.sweep.answers import describe_nodes
from simulator.sweep.command import parse_loads, parse_node_counts, parse_wait
from simulator.sweep.points import Draw, Point, Setup, simulate_point
from simulator.sweep.searches import (
    LoadSearch,
    Question,
    Wait,
    carry_out,
    load_searches,
    node_searches,
)
from simulator.sweep.store import Store
from simulator.workload import JobSpec, Workload
from tests.builders import run_process, run_snugfit

# 0.4 and 0.6 in turn, every 20 s for 100 s: five run at once.
JOBS = [JobSpec(f"j{n}", 20 * n * SECOND, 100 * SECOND, (4 + n % 2 * 2,)) for n in range(100)]
SETUP = Setup(Workload(("memory",), {"a": (10,)}, JOBS), Options())
POINT, SUMMARY = Point("vqs", 1, Draw(1.5, 10, 0)), Summary("vqs", 10, 0, mean_wait=0.1 + 0.2)


def here(setup):
    return lambda points: ((point, simulate_point(setup, point)) for point in points)


def test_vqs_stops_near_two_thirds_where_best_fit_goes_on(tmp_path):
    question = Question(["vqs", "bf-js"], seeds=1, loads=[0.55, 0.85], count=4000)
    vqs, best_fit = searches = load_searches(SETUP.workload, question)
    carry_out(searches, Store(tmp_path, SETUP, ["vqs", "bf-js"], []), here(SETUP))
    assert (vqs.limit, vqs.highest_stable, vqs.lowest_unstable) == (2, 0.55, 0.85)
    assert (best_fit.highest_stable, best_fit.lowest_unstable) == (0.85, None)


@pytest.mark.parametrize(
    ("edge", "found"), [(0.01, (None, 0.02)), (0.67, (0.66, 0.68)), (1.5, (1.0, None))]
)
def test_the_load_search_brackets_the_edge_of_the_worst_seed(tmp_path, edge, found):
    def run(points):
        for point in points:
            yield point, replace(SUMMARY, unstable=point.draw.offered > edge + point.draw.seed)

    search = LoadSearch("vqs", (), nodes=1, limit=1, count=10, seeds=2)
    carry_out([search], Store(tmp_path, SETUP, ["vqs"], []), run)
    assert (search.highest_stable, search.lowest_unstable) == found
    assert len(search.tried) <= 6


def test_a_stable_load_above_an_unstable_one_does_not_count():
    search = LoadSearch("vqs", (), nodes=1, limit=1, count=10, seeds=1)
    search.tried = {0.5: [SUMMARY], 0.6: [replace(SUMMARY, unstable=True)], 0.7: [SUMMARY]}
    assert search.highest_stable == 0.5


def fewest_nodes(setup, folder, seconds, node_counts=(), figure="mean_wait"):
    question = Question(["bf-js"], 1, node_counts=node_counts, wait=Wait(figure, seconds))
    searches = node_searches(setup.workload, question, capacity_of(setup.workload))
    carry_out(searches, Store(folder, setup, question.policies, []), here(setup))
    return searches[0]


def test_a_sweep_finds_the_fewest_nodes_that_keep_a_wait(tmp_path):
    # Ten whole-node jobs of 100 s at once: on n nodes, the k-th waits 100 * (k // n) seconds.
    batch = [JobSpec(f"j{n}", 0, 100 * SECOND, (10,)) for n in range(10)]
    setup = Setup(replace(SETUP.workload, jobs=batch), Options())
    assert [fewest_nodes(setup, tmp_path, wait).fewest for wait in (0, 50, 450)] == [10, 5, 1]
    assert fewest_nodes(setup, tmp_path, 50, [2, 4, 8]).fewest == 8
    assert fewest_nodes(setup, tmp_path, 50, [2, 4]).fewest is None


def test_a_sweep_finds_the_fewest_nodes_that_keep_a_figure_of_runs(tmp_path):
    # Ten whole-node jobs of 100 s, and one after them all. On 4 nodes the ten take three turns.
    batch = [JobSpec(f"j{n}", 0, 100 * SECOND, (10,), run="r") for n in range(10)]
    last = batch[0]._replace(name="last", after=tuple(job.name for job in batch))
    setup = Setup(replace(SETUP.workload, jobs=[*batch, last]), Options())
    figure, seconds = parse_wait("run-delay=200s")
    search = fewest_nodes(setup, tmp_path, seconds, figure=figure)
    assert (search.fewest, search.tried[4][0].run_time) == (4, 400)
    assert "keep the run delay within" in describe_nodes([search], None)


def test_a_wait_that_no_pool_keeps_ends_the_search(tmp_path):
    assert fewest_nodes(replace(SETUP, slot=7 * SECOND), tmp_path, 0).fewest is None


def test_an_unstable_pool_is_marked_and_does_not_keep_any_wait(tmp_path):
    search = fewest_nodes(SETUP, tmp_path, 10**6, [1, 4])
    assert search.fewest == 4
    assert "(unstable)" in describe_nodes([search], None)


def test_a_pool_without_the_node_that_a_job_needs_does_not_count(tmp_path):
    nodes = {"a": (5,), "b": (5,), "c": (10,)}
    setup = Setup(replace(SETUP.workload, nodes=nodes, jobs=JOBS[:4]), Options())
    assert fewest_nodes(setup, tmp_path, 10**6).fewest == 2
    with pytest.raises(InputError, match="raise --node-counts"):
        load_searches(setup.workload, Question(["vqs"], 1, node_counts=[1]))


def test_a_resized_pool_keeps_its_mix_and_its_allowed_nodes():
    nodes = {"a": (8,), "b": (16,), "c": (8,), "d": (8,)}
    workload = Workload(
        ("memory",), nodes, [JobSpec("j", 0, 1, (1,), allowed_nodes=frozenset("b"))]
    )
    assert resized(workload, 4) == workload
    larger = resized(workload, 12)
    assert Counter(larger.nodes.values()) == {(8,): 9, (16,): 3}
    assert [larger.nodes[name] for name in larger.jobs[0].allowed_nodes] == [(16,)] * 3


def test_a_larger_pool_gets_a_longer_simulation():
    question = Question(["vqs"], 1, node_counts=[1, 1000])
    assert [s.count for s in load_searches(SETUP.workload, question)] == [20_000, 40_000]


def test_a_sweeps_torn_last_line_is_done_again_and_the_rest_is_kept(tmp_path):
    other = replace(POINT, draw=None)
    store = Store(tmp_path, SETUP, ["vqs"], [])
    store.add(POINT, SUMMARY)
    store.add(other, SUMMARY)
    (runs := tmp_path / "runs.jsonl").write_bytes(runs.read_bytes()[:-30])
    store = Store(tmp_path, SETUP, ["vqs"], [])
    assert store.done == {POINT: SUMMARY}
    store.add(other, SUMMARY)
    assert Store(tmp_path, SETUP, ["vqs"], []).done == {POINT: SUMMARY, other: SUMMARY}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"slot": 1}, "another --slot"),
        ({"options": Options(stall=True)}, "other policy flags"),
        ({"workload": replace(SETUP.workload, jobs=JOBS[1:])}, "other jobs or nodes"),
        ({"workload": replace(SETUP.workload, nodes={"a": (11,)})}, "other jobs or nodes"),
        ({"workload": replace(SETUP.workload, idle_devices={"a.io/b": {"a": 1}})}, "other devices"),
    ],
)
def test_the_folder_of_another_sweep_is_refused(tmp_path, change, cause):
    Store(tmp_path, SETUP, ["vqs"], [])
    with pytest.raises(InputError, match=cause):
        Store(tmp_path, replace(SETUP, **change), ["vqs"], [])


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("sweep.json", lambda text: text.replace('"format": 1', '"format": 2'), "another format"),
        ("sweep.json", lambda text: "", "another format"),
        ("runs.jsonl", lambda text: text + "[]\n", "line 2"),
    ],
)
def test_a_sweeps_folder_that_cannot_be_trusted_is_refused(tmp_path, name, damage, cause):
    Store(tmp_path, SETUP, ["vqs"], []).add(POINT, SUMMARY)
    (tmp_path / name).write_text(damage((tmp_path / name).read_text()))
    with pytest.raises(InputError, match=cause):
        Store(tmp_path, SETUP, ["vqs"], [])


def test_someone_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="another --out"):
        Store(tmp_path, SETUP, ["vqs"], [])


def test_the_values_of_a_sweeps_flags_are_parsed():
    assert parse_loads("0.9, 0.5:0.7:0.1") == [0.5, 0.6, 0.7, 0.9]
    assert parse_node_counts("3:5,10:21:5") == [3, 4, 5, 10, 15, 20]
    assert (parse_wait("90"), parse_wait("p99=1m")) == (("mean_wait", 90), ("p99_wait", 60))


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((parse_loads, text) for text in ["", "90", "0", "nan", "0.9:0.5", "0.1:1:0"]),
        *((parse_node_counts, text) for text in ["0", "1.5", "1:99999"]),
        *((parse_wait, text) for text in ["p50=1m", "soon"]),
    ],
)
def test_bad_values_of_a_sweeps_flags_are_refused(parse, text):
    with pytest.raises(InputError, match=r"^--"):
        parse(text)


COMMAND = ["sweep", "--sizes", "discrete:0.4,0.6", "--nodes", "1", "--count", "1000"]
COMMAND += ["--policy", "vqs", "--seeds", "1"]


def test_sweep_runs_on_local_dask_and_resumes(tmp_path):
    def sweep():
        flags = ["--loads", "0.3,1.2", "--workers", "1", "--json", "--out", str(tmp_path)]
        return json.loads(run_snugfit(*COMMAND, *flags).stdout), (
            tmp_path / "runs.jsonl"
        ).read_text()

    answer, runs = sweep()
    assert answer["loads"][0]["highest_stable"] == 0.3
    with (tmp_path / "results.csv").open() as file:
        marks = [(row["load"], row["unstable"]) for row in csv.DictReader(file)]
    assert marks == [("0.3", "False"), ("1.2", "True")]
    assert sweep() == (answer, runs)


def test_without_dask_the_error_names_the_extra_and_bound_still_works(tmp_path):
    def without_dask(*arguments):
        code = "import sys; sys.modules.update(dask=None, distributed=None); import snugfit; "
        return run_process(sys.executable, "-c", code + "snugfit.main()", *arguments, status=None)

    refused = without_dask(*COMMAND, "--out", str(tmp_path))
    assert (refused.returncode, "snugfit[sweep]" in refused.stderr) == (2, True)
    assert without_dask("bound", *COMMAND[1:5]).returncode == 0


def test_a_sweep_keeps_to_its_columns_unless_it_is_too_old_to_name_them(tmp_path):
    Store(tmp_path, SETUP, [], [], "name=a, arrival=b")
    Store(tmp_path, SETUP, [], [], "arrival=b,name=a")
    with pytest.raises(InputError, match="with another --column"):
        Store(tmp_path, SETUP, [], [], "name=c")

    manifest = json.loads((tmp_path / "sweep.json").read_text())
    del manifest["columns"]
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    Store(tmp_path, SETUP, [], [], "name=c")
