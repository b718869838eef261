"""An autoscaled pool, from the flags and the files to the figures, which are worked out by hand."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import snugfit
from simulator.resize import resized
from tests.builders import run_snugfit

STOCK = "most-allocated"
HEADER = "name,arrival,duration,cpu"
# With 4 cpus a node, a and b need one each. c comes when a has ended, and before its node goes.
THREE = f"{HEADER}\na,0,600,4\nb,0,1200,4\nc,700,300,2\n"
GROWS = "max=5,boot=1m,idle=2m"
GROWTH = {"fewest_nodes": 1, "most_nodes": 3, "boot_seconds": 60, "idle_seconds": 120}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "three.csv").write_text(THREE)


@pytest.fixture
def recording(tmp_path):
    def write(jobs, nodes, name="day", day=1, **described):
        (folder := tmp_path / name).mkdir()
        (folder / "jobs.csv").write_text(jobs)
        (folder / "nodes.csv").write_text(nodes)
        times = {"start": f"2026-01-0{day}T00:00:00Z", "end": f"2026-01-0{day}T01:00:00Z"}
        document = {"format": 1, "source": "live", **times, **described}
        (folder / "recording.json").write_text(json.dumps(document))
        return name

    return write


def simulated(words, policy=STOCK, **given):
    """Return the JSON, where and when each job started, and the notices."""
    flags = "--policy", policy, "--json", "--placements", "placed.csv"
    _, out, said = run_snugfit("simulate", *words.split(), *flags, **given)
    with open("placed.csv") as file:
        placed = {row["name"]: (row["node"], float(row["start"])) for row in csv.DictReader(file)}
    return json.loads(out, parse_constant=pytest.fail), placed, said


def seconds_paid(document):
    return pytest.approx(document["results"][0]["node_hours"] * 3600)


def test_a_pool_that_starts_from_no_nodes_pays_for_each_from_its_order_to_its_removal():
    document, placed, said = simulated(f"three.csv --nodes 0 --capacity cpu=4 --autoscale {GROWS}")

    assert placed == {"a": ("new-0", 60), "b": ("new-1", 60), "c": ("new-0", 700)}
    assert seconds_paid(document) == (1000 + 120) + (1260 + 120)
    assert document["results"][0]["utilisation"] == pytest.approx((600 + 1200 + 150) / 2500)
    assert not said


def test_the_nodes_that_a_pool_starts_with_are_paid_for_until_the_last_job_ends():
    document, placed, _ = simulated(f"three.csv --nodes 1 --capacity cpu=4 --autoscale {GROWS}")

    assert placed == {"a": ("node-0", 0), "b": ("new-0", 60), "c": ("node-0", 700)}
    assert seconds_paid(document) == 1260 + (1260 + 120)


def test_a_fixed_pool_has_node_hours_in_its_json_and_none_in_its_table():
    pool = "three.csv --nodes 3 --capacity cpu=4"

    assert seconds_paid(simulated(pool)[0]) == 3 * 1200
    assert "node-hours" not in run_snugfit("simulate", *pool.split()).stdout


def test_a_pool_that_starts_at_its_max_gives_the_results_of_a_fixed_one():
    pool = "three.csv --nodes 1 --capacity cpu=4"
    fixed, _, _ = simulated(pool, "snug")
    full, _, said = simulated(f"{pool} --autoscale max=1 --scale-up-after 1m", "snug")

    assert full["results"] == [pytest.approx(fixed["results"][0])]
    assert "--scale-up-after has no effect" in said


@pytest.mark.parametrize(
    ("policy", "flags", "start"),
    [
        ("snug", "", 60 + 60),
        ("snug", " --scale-up-after 0s", 60),
        ("snug", " --scale-up-after 5m", 300 + 60),
        (STOCK, " --scale-up-after 5m", 60),
        (STOCK, ",delay=3m", 180 + 60),
    ],
)
def test_a_job_starts_one_boot_after_the_autoscaler_hears_of_it(policy, flags, start):
    words = f"- --nodes 0 --capacity cpu=4 --autoscale {GROWS}{flags}"
    _, placed, said = simulated(words, policy, piped=f"{HEADER}\na,0,600,4\n".encode())

    assert placed == {"a": ("new-0", start)}
    assert ("has no effect" in said) == (policy == STOCK and "--scale-up-after" in flags)


def test_the_table_has_node_hours_with_their_ratios_and_the_run_time_beside_them():
    flags = f"three.csv --nodes 0 --capacity cpu=4 --autoscale {GROWS} --policy {STOCK},snug"
    lines = run_snugfit("simulate", *flags.split()).stdout.splitlines()

    # Under snug the nodes are ordered at 60 s, and c waits until 720 s. They cost 1,080 + 1,380 s.
    assert [line.split() for line in lines[:3]] == [
        ["policy", "node-hours", "run", "time"],
        [STOCK, "0.69", "12.3", "min"],
        ["snug", "0.68", "(0.98x)", "13.1", "min", "(1.06x)"],
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--nodes 0", "only a pool with --autoscale starts from none"),
        ("--nodes 2 --scale-up-after 90s", "add --autoscale max="),
        ("--nodes 3 --autoscale max=2", "max=2 is below the 3 nodes"),
        ("--nodes -1 --autoscale max=2", "a count from 0 to 100,000, not -1"),
        ("--nodes 0 --autoscale max=2 --scale-up-after -1s", "--scale-up-after: '-1s' is negative"),
        ("--nodes 0 --autoscale=", "--autoscale needs max"),
        ("--autoscale max=2", "the nodes are missing"),
    ],
)
def test_flags_that_do_not_go_together_are_refused_with_the_cause(words, cause):
    flags = "three.csv", "--capacity", "cpu=4", *words.split()
    assert cause in run_snugfit("simulate", *flags, status=2).stderr


def test_a_recordings_nodes_stay_and_new_ones_are_like_the_commonest(recording):
    jobs = f"{HEADER}\n" + "".join(f"j{at},0,600,4\n" for at in range(6))
    day = recording(jobs, "name,cpu\nbig,8\nnew-0,4\nsmall,4\n")

    document, placed, said = simulated(f"{day} --autoscale {GROWS}")

    assert sorted(node for node, start in placed.values() if start) == ["new-1", "new-2"]
    assert seconds_paid(document) == 3 * 660 + 2 * (660 + 120)
    # Six jobs hold 4 cpus for 600 s. The fixed nodes have 16 cpus, and the new ones 8.
    assert document["results"][0]["utilisation"] == pytest.approx(14400 / (16 * 660 + 8 * 780))
    assert "the nodes differ, so new ones are like 'new-0'" in said


def test_new_nodes_are_not_like_those_that_most_jobs_cannot_use(recording):
    day = recording(THREE, "name,cpu\ntiny-1,1\ntiny-2,1\nworker,4\n")

    assert simulated(f"{day} --autoscale {GROWS}")[1]["b"] == ("new-0", 60)


def test_nodes_that_differ_by_a_little_memory_are_of_one_kind():
    sizes = {"a": "16001Mi", "b": "16002Mi", "c": "16003Mi", "d": "64Gi", "e": "64Gi"}
    nodes = [{"name": name, "memory": memory} for name, memory in sizes.items()]
    jobs = [{"name": "j", "arrival": 0, "duration": 1, "memory": "1Gi"}]

    pool = snugfit.load_workload(jobs, nodes, autoscale="max=6").nodes

    assert pool["new-0"] == pool["c"]


def test_new_nodes_are_in_the_commonest_nodes_sets_but_take_no_pinned_job(recording):
    rows = "p,0,600,4,,n1\nq,0,600,4,,n1\nr,0,600,4,ci,\ns,0,600,4,ci,\n"
    day = recording(f"{HEADER},node_set,nodes\n{rows}", "name,cpu,node_sets\nn1,4,ci\nn2,4,ci\n")

    _, placed, said = simulated(f"{day} --autoscale {GROWS}")

    assert placed == {"p": ("n1", 0), "q": ("n1", 600), "r": ("n2", 0), "s": ("new-0", 60)}
    assert "differ" not in said
    assert "can use no new node, and have only 'n1'" in said


def test_new_nodes_have_the_idle_devices_of_the_commonest(recording):
    day = recording(THREE, "name,cpu,nvidia.com/gpu\ng1,4,2\ng2,4,2\nplain,4,0\n")

    workload = snugfit.load_workload(day, autoscale="max=4")

    assert workload.idle_devices == {"nvidia.com/gpu": {"g1": 2, "g2": 2, "new-0": 2}}


def test_a_count_takes_a_recordings_usual_node_and_can_buy_the_rare_one_that_a_job_needs(recording):
    jobs = f"{HEADER},nvidia.com/gpu\nplain,0,600,4,0\ntrain,0,300,4,1\n"
    day = recording(jobs, "name,cpu,nvidia.com/gpu\ngpu,4,1\nn1,4,0\nn2,4,0\n")

    document, placed, said = simulated(f"{day} --nodes 0 --autoscale {GROWS}")

    assert placed == {"plain": ("new-0", 60), "train": ("gpu", 60)}
    assert seconds_paid(document) == (660 + 120) + (360 + 120)
    assert "can use no new node, and have only 'gpu'" in said


def test_a_low_max_leaves_one_of_each_rare_size_that_jobs_need(recording):
    jobs = f"{HEADER},memory\n" + "a,0,1,1,1Gi\nb,0,1,1,1Gi\nwide,0,1,8,1Gi\ndeep,0,1,1,64Gi\n"
    sizes = {"cpus": "8,4Gi", "memory": "4,64Gi", "usual": "4,4Gi"}
    names = "cpus-1", "cpus-2", "memory-1", "usual-1", "usual-2", "usual-3"
    day = recording(jobs, "name,cpu,memory\n" + "".join(f"{n},{sizes[n[:-2]]}\n" for n in names))

    assert list(snugfit.load_workload(day, 0, autoscale="max=3").nodes) == [
        "new-0",
        "cpus-1",
        "memory-1",
    ]


def test_a_capacity_takes_the_place_of_a_recordings_usual_node(recording):
    day = recording(THREE, "name,cpu\nn1,4\n")

    _, placed, _ = simulated(f"{day} --nodes 0 --capacity cpu=16 --autoscale {GROWS}")

    assert {node for node, _ in placed.values()} == {"new-0"}


@pytest.mark.parametrize("capacity", ["", "--capacity cpu=4"])
def test_several_recordings_grow_from_no_nodes(recording, capacity):
    one = recording(f"{HEADER}\na,0,600,4\n", "name,cpu\nn1,4\n", "one")
    two = recording(f"{HEADER}\nb,0,300,4\n", "name,cpu\nn2,4\n", "two", day=2)

    document, placed, _ = simulated(f"{one} {two} --nodes 0 {capacity} --autoscale {GROWS}")

    assert placed == {"a": ("new-0", 60), "b": ("new-0", 24 * 3600 + 60)}
    assert seconds_paid(document) == (660 + 120) + (360 + 120)


REALLY = f"{HEADER},started\na,0,600,4,0\nb,0,1200,4,70\n"
EQUAL = "name,cpu\nn1,4\nn2,4\nn3,4\n"


def test_a_recorded_pool_that_grew_starts_from_its_fewest_nodes_beside_its_real_cost(recording):
    day = recording(REALLY, EQUAL, growth=GROWTH | {"node_hours": 1.75})

    document, placed, said = simulated(f"{day} --autoscale {GROWS}")

    assert placed == {"a": ("n1", 0), "b": ("new-0", 60)}
    assert seconds_paid(document) == 1260 + (1260 + 120)
    assert document["recorded"]["node_hours"] == 1.75
    assert "starts from the fewest nodes seen, 1" in said
    assert simulated(f"{day} --nodes 1 --autoscale {GROWS}")[0]["results"] == document["results"]


@pytest.mark.parametrize("flags", ["", "--nodes 9 --capacity cpu=4", f"--autoscale {GROWS}"])
def test_what_really_happened_has_no_node_hours_unless_they_were_seen(recording, flags):
    day = recording(REALLY, EQUAL)

    assert simulated(f"{day} {flags}")[0]["recorded"]["node_hours"] is None


def test_an_unknown_figure_is_a_dash_in_the_table_and_the_report(recording, tmp_path):
    flags = f"{recording(REALLY, EQUAL)} --nodes 0 --autoscale {GROWS} --policy {STOCK},snug"
    printed = run_snugfit("simulate", *flags.split(), "--report", "page.html").stdout

    costs, waits = [line.split() for line in printed.splitlines() if line.startswith("recorded")]
    assert (costs[1], waits[-1]) == ("-", "-")
    assert not re.search(r">\W*nan\b", (tmp_path / "page.html").read_text())


def test_a_logs_job_that_is_wider_than_the_first_nodes_is_a_gang_of_new_ones(tmp_path):
    (tmp_path / "log.swf").write_text("1 0 -1 600 12" + " -1" * 13 + "\n")

    document, placed, _ = simulated(f"log.swf --nodes 0 --capacity cpu=4 --autoscale {GROWS}")

    assert sorted(placed.values()) == [("new-0", 60), ("new-1", 60), ("new-2", 60)]
    assert seconds_paid(document) == 3 * (660 + 120)


@pytest.mark.parametrize("jobs", ["--sizes discrete:0.5", "three.csv --sizes resample"])
def test_made_up_jobs_offer_their_load_to_the_pool_at_its_max(jobs):
    def bound(pool):
        flags = f"{jobs} --capacity cpu=4 --count 200 --load 0.5 {pool} --json"
        return run_snugfit("bound", *flags.split())

    growing = bound("--nodes 0 --autoscale max=6")

    assert growing.stdout == bound("--nodes 6").stdout
    assert "the bound is for the pool at its max" in growing.stderr


@pytest.mark.parametrize(("most", "is_unstable"), [(300, False), (2, True)])
def test_a_queue_that_grows_while_nodes_boot_is_unstable_only_if_they_are_too_few(
    most, is_unstable
):
    jobs = [{"name": f"j{at}", "arrival": at / 4, "duration": 600, "cpu": 1} for at in range(200)]
    workload = snugfit.load_workload(jobs, 0, "cpu=4", autoscale={"max": most})

    assert snugfit.simulate(workload, STOCK).summary.unstable == is_unstable


def test_a_sweep_refuses_a_pool_that_grows_before_it_writes_anything(tmp_path):
    flags = "three.csv --nodes 0 --capacity cpu=4 --autoscale max=3 --out swept"

    assert "pools of fixed sizes" in run_snugfit("sweep", *flags.split(), status=2).stderr
    assert not (tmp_path / "swept").exists()


@pytest.mark.parametrize("count", [5, 9])
def test_resizing_a_pool_that_grows_moves_its_limit(count):
    workload = resized(snugfit.load_workload("three.csv", 2, "cpu=4", autoscale=GROWS), count)

    assert len(workload.nodes) == count
    assert list(workload.nodes)[: workload.autoscale.fixed] == ["node-0", "node-1"]


def test_python_gives_the_figures_that_the_command_gives():
    growth = {"idle": "2m", "boot": 60, "max": 5}
    workload = snugfit.load_workload("three.csv", 0, "cpu=4", autoscale=growth)
    flags = f"three.csv --nodes 0 --capacity cpu=4 --autoscale {GROWS} --scale-up-after 5m"

    result = snugfit.simulate(workload, scale_up_after=300)

    assert [vars(result.summary)] == simulated(flags, "snug")[0]["results"]
    assert [job["start"] for job in result.jobs] == [360, 360, 960]
    assert repr(workload) == "<Workload: 3 jobs, 0 to 5 nodes>"
    assert "0.68 node-hours" in repr(result)


def test_a_notebooks_table_sets_a_stock_policy_beside_any_scale_up_after():
    workload = snugfit.load_workload("three.csv", 0, "cpu=4", autoscale=GROWS)
    stock = snugfit.simulate(workload, STOCK)
    late = snugfit.simulate(workload, scale_up_after="5m")

    shown = snugfit.table([stock, late])._repr_html_()

    assert "3 jobs on 0 to 5 nodes, with --scale-up-after 5m" in shown
    assert "node-hours" in shown
    assert "0.68 (0.98x)" in shown
    with pytest.raises(snugfit.InputError, match="one workload and options"):
        snugfit.table([stock, late, snugfit.simulate(workload, "bf-js")])


def test_python_gives_an_interval_of_node_hours_if_both_pools_autoscale():
    growths = GROWS, "max=5,boot=1m,idle=32m", None
    short, long, fixed = (
        snugfit.simulate(snugfit.load_workload("three.csv", 1, "cpu=4", autoscale=each), STOCK)
        for each in growths
    )

    saved = snugfit.interval(short, long, "node_hours")

    assert (saved.before, saved.saved) == pytest.approx((long.summary.node_hours, 0.5))
    assert "0.50 saved of node_hours" in repr(saved)
    with pytest.raises(snugfit.InputError, match="'node_hours' has no interval"):
        snugfit.interval(short, fixed, "node_hours")


def test_a_gang_that_is_larger_than_the_limit_is_told_to_raise_it():
    Path("gang.csv").write_text(f"{HEADER},pod_group,min_count\na,0,9,4,g,2\nb,0,9,4,g,2\n")
    flags = "gang.csv", "--nodes", "0", "--capacity", "cpu=4", "--autoscale", "max=1", "-o", "json"

    verdict = json.loads(run_snugfit("simulate", *flags).stdout)["verdict"]

    assert verdict["why"].endswith("raise the max of --autoscale.")


def test_python_says_where_autoscale_belongs():
    workload = snugfit.load_workload("three.csv", 1, "cpu=4")

    with pytest.raises(TypeError, match=r"load_workload\(..., autoscale="):
        snugfit.simulate(workload, autoscale="max=3")


def test_a_report_names_the_flags_that_give_its_results_again(tmp_path):
    flags = f"three.csv --nodes 0 --capacity cpu=4 --autoscale {GROWS}"
    more = "--policy", "snug", "--scale-up-after", "0s", "--report", "page.html"

    run_snugfit("simulate", *flags.split(), *more)

    page = (tmp_path / "page.html").read_text()
    assert flags in page
    assert "--scale-up-after 0s" in page


@pytest.mark.parametrize("commit", ["ffa8d30", "3973a3f"])
def test_a_released_sweeps_results_gain_their_node_hours(commit, tmp_path):
    release = Path(__file__).parent.parent / "released" / commit
    folder = shutil.copytree(release / "sweep-nodes", tmp_path / "out")
    flags = "--out", folder, "--policy", "bf-js", "--workers", 1, "--wait", "30s"

    assert "bf-js: keeping" in run_snugfit("sweep", release / "recording", *flags).stderr

    for row in csv.DictReader((folder / "results.csv").read_text().splitlines()):
        hours = float(row["makespan"]) / 3600
        assert float(row["node_hours"]) == pytest.approx(int(row["nodes"]) * hours)
