import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from simulator.engine import simulate
from simulator.reproduce import experiments, measure
from simulator.reproduce.claims import CLAIMS
from simulator.reproduce.command import NAMES
from simulator.statistics import StartedJobs, is_growing, margin
from simulator.workload import JobSpec, Workload
from snugfit_common.writing import prepare_folder
from tests.builders import run_snugfit

PAPER = {each.name: each for each in experiments.synthetic_experiments(quick=False)}


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (4, 3.182), (31, 2.042)])
def test_the_margin_follows_students_table(count, t):
    values = [1] + [0] * (count - 1)  # Their standard error is 1 / count.
    assert margin(values) * count == pytest.approx(t, abs=0.001)


def test_every_experiment_has_claims():
    assert tuple(CLAIMS) == NAMES == (*PAPER, "google")


@pytest.mark.parametrize("name", ["uniform-small", "uniform-large"])
def test_alpha_is_the_share_of_the_servers_on_offer(name):
    workload = PAPER[name].workload(0.9, 0)
    work = sum(job.duration * job.request[0] for job in workload.jobs)
    room = workload.jobs[-1].arrival * sum(capacity for (capacity,) in workload.nodes.values())
    assert work / room == pytest.approx(0.9, rel=0.02)


def test_traffic_scaling_speeds_up_arrivals_and_leaves_durations():
    jobs = [JobSpec("a", 0, 7, (1,)), JobSpec("b", 16 * SECOND, 9, (1,))]
    trace = experiments.trace_experiment(Workload(("memory",), {"n": (1,)}, jobs), quick=False)
    first, second = trace.workload(1.6, 3).jobs
    assert (second.arrival - first.arrival, first.duration, second.duration) == (10 * SECOND, 7, 9)
    assert trace.slot == SECOND // 10


def test_best_fit_has_the_queue_of_its_markov_chain():
    # Solved numerically, the first example's chain gives 2.46. One simulation is within 10% of it.
    measurement = measure._measure_case(PAPER["vqs-unstable"], 0.014, "bf-js", 0, lambda done: None)
    assert measurement.mean_queue == pytest.approx(2.46, rel=0.1)


def test_a_queue_that_climbs_to_a_plateau_is_not_growing():
    # Over 400,000 jobs this queue levels off at some 450, but its first 25,000 only rise.
    workload = PAPER["uniform-large"].workload(0.9, 0)
    workload = replace(workload, jobs=workload.jobs[:25_000])
    jobs = StartedJobs.of(workload, simulate(workload, "vqs-bf", slot=SECOND))
    assert jobs.queue_at(jobs.arrivals[-1:]) > 250
    assert not is_growing(jobs)


@pytest.fixture
def reproduce(monkeypatch, tmp_path):
    """Return the command for the first example, cut short, at a rate of the test's choosing."""

    def run(rate, *more, status=0):
        def workload(setting, seed):
            return experiments._example("discrete:0.4,0.6", "geometric", 2500, setting, seed)

        short = replace(PAPER["vqs-unstable"], settings=(rate,), workload=workload)
        monkeypatch.setattr(experiments, "synthetic_experiments", lambda quick: [short])
        flags = ["--quick", "--workers", "1", "--out", str(tmp_path)]
        return run_snugfit("reproduce", *flags, *more, status=status)

    return run


def test_reproduce_writes_figure_and_data_and_marks_what_grows(reproduce, tmp_path):
    assert reproduce(0.016).stdout.count("(unstable 2/2)") == 1
    assert (tmp_path / "vqs-unstable.png").read_bytes().startswith(b"\x89PNG")
    document = json.loads((tmp_path / "vqs-unstable.json").read_text())
    assert (document["format"], len(document["runs"])) == (1, 8)
    assert all(document["claims"].values())
    with (tmp_path / "vqs-unstable.csv").open() as file:
        unstable = {row["policy"]: row["unstable_seeds"] for row in csv.DictReader(file)}
    assert unstable == {"fifo-ff": "0", "bf-js": "0", "vqs": "2", "vqs-bf": "0"}


def test_reproduce_prints_json_alone_when_asked(reproduce):
    (experiment,) = json.loads(reproduce(0.016, "-o", "json").stdout)["experiments"]
    assert (experiment["name"], all(experiment["claims"].values())) == ("vqs-unstable", True)
    assert [row["policy"] for row in experiment["means"] if row["unstable_seeds"]] == ["vqs"]


def test_reproduce_fails_when_a_robust_claim_does(reproduce):
    assert "not reproduced: VQS is unstable" in reproduce(0.005, status=1).stderr


def test_a_dash_is_not_taken_for_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="--out does not take - for standard output"):
        prepare_folder(Path("-"), [], [])
    assert not list(tmp_path.iterdir())
