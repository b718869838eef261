"""What a released snugfit wrote still opens, and its policies still place as they did."""

import json
import shutil
from pathlib import Path

import pytest

from tests.builders import SNUGFIT, run_process, run_snugfit
from tests.snugfit.programs import checkout

RELEASED = Path(__file__).parent / "ffa8d30"
JOBS, NODES = RELEASED / "recording/jobs.csv", RELEASED / "recording/nodes.csv"
WORKLOAD = ["--jobs", str(JOBS), "--nodes", str(NODES)]
FLAGS = "--size-by dominant --levels auto --stall --max-hold 2m --slot 5"
MAY_IMPROVE = "snug"


def stored(name):
    return json.loads((RELEASED / name).read_text())


def printed(*arguments):
    _, out, err = run_snugfit(*arguments, *WORKLOAD, "--json")
    return json.loads(out), err


def assert_holds(today, released):
    """Today's document may have more keys."""
    if isinstance(released, dict):
        for key in released:
            assert_holds(today[key], released[key])
    elif isinstance(released, list):
        for new, old in zip(today, released, strict=True):
            if not (isinstance(old, dict) and old.get("policy") == MAY_IMPROVE):
                assert_holds(new, old)
    else:
        assert today == pytest.approx(released)


@pytest.mark.parametrize(
    ("name", "flags"), [("results.json", ""), ("results-with-flags.json", FLAGS)]
)
def test_a_recording_gives_the_results_that_it_gave(name, flags):
    policies = ",".join(result["policy"] for result in stored(name)["results"])
    today, _ = printed("simulate", "--policy", policies, *flags.split())
    assert_holds(today, stored(name))


def test_every_job_has_the_node_and_the_start_that_it_had(tmp_path):
    header, *rows = (RELEASED / "placements.csv").read_text().splitlines()
    rows = [row for row in rows if not row.startswith(f"{MAY_IMPROVE},")]
    policies = ",".join(dict.fromkeys(row.split(",")[0] for row in rows))
    printed("simulate", "--policy", policies, "--placements", str(tmp_path / "today.csv"))
    assert (tmp_path / "today.csv").read_text().splitlines() == [header, *rows]


def test_the_bound_is_what_it_was():
    assert_holds(printed("bound")[0], stored("bound.json"))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("sweep-nodes", "--wait 30s"),
        ("sweep-loads", "--sizes resample --count 300 --loads 0.6,0.9,1.3 --seeds 2"),
    ],
)
def test_a_sweep_opens_and_keeps_its_runs(name, flags, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    before = (folder / "runs.jsonl").read_text()
    flags = f"--policy bf-js,vqs,snug --workers 1 {flags}".split()

    today, said = printed("sweep", "--out", str(folder), *flags)

    assert_holds(today, stored(f"{name}.json"))
    for policy in ("bf-js", "vqs"):
        runs = before.count(f'"point": {{"policy": "{policy}"')
        assert f"{policy}: keeping {runs} runs" in said
    after = (folder / "runs.jsonl").read_text()
    assert after.startswith(before)
    redone = {json.loads(line)["point"]["policy"] for line in after[len(before) :].splitlines()}
    assert redone <= {MAY_IMPROVE}


def test_a_sweep_opens_though_its_jobs_have_columns_that_were_ignored_then(tmp_path):
    folder, jobs = shutil.copytree(RELEASED / "sweep-nodes", tmp_path / "out"), tmp_path / "j.csv"
    header, *rows = JOBS.read_text().splitlines()
    rows = [f"{row},group-{at},lint,ci,high,1h\n" for at, row in enumerate(rows)]
    jobs.write_text(f"{header},pod_group,template,namespace,estimate,time_limit\n" + "".join(rows))
    flags = f"--jobs {jobs} --nodes {NODES} --out {folder} --policy bf-js --workers 1 --wait 30s"

    assert "bf-js: keeping" in run_snugfit("sweep", *flags.split()).stderr


def test_policy_files_work_in_the_folder_as_they_did(tmp_path):
    shutil.copytree(RELEASED / "policies", checkout(tmp_path) / "policies", dirs_exist_ok=True)
    flags = "--policy", "smallest-first,every-hook", "--json"
    result = run_process(*SNUGFIT, "simulate", *WORKLOAD, *flags, cwd=tmp_path)
    assert_holds(json.loads(result.stdout), stored("results-of-policy-files.json"))
