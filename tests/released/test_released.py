"""What a released snugfit wrote still opens, and its policies still place as they did."""

import csv
import json
import runpy
import shutil
from inspect import signature
from pathlib import Path

import pytest

import snugfit
from extender.history.format import unpack
from extender.scheduling.settings import Settings
from simulator.files.load import load_workload
from snugfit.demo.replay import replay
from tests.builders import SNUGFIT, run_process, run_snugfit
from tests.extender.history.support import Kept
from tests.snugfit.programs import checkout

FIRST, SECOND = (Path(__file__).parent / commit for commit in ("ffa8d30", "3973a3f"))
MAY_IMPROVE = "snug"
FLAGS = {  # The keys are how the names of the results and the placements end.
    "": "",
    "-with-stall": "--stall",
    "-with-max-hold": "--max-hold 30s",
    "-with-slot": "--slot 20",
    "-with-flags": "--size-by dominant --levels auto --stall --max-hold 2m --slot 5",
}
SWEEPS = {
    "sweep-nodes": "--wait 30s",
    "sweep-loads": "--sizes resample --count 300 --loads 0.6,0.9,1.3 --seeds 2",
}


def each_stored(pattern, flags):
    """Run a test for each such file that a release has, with the flags that it was made with."""
    cases = [
        pytest.param(path, words.split(), id=f"{release.name}/{path.name}")
        for release in (FIRST, SECOND)
        for name, words in flags.items()
        if (path := release / pattern.format(name)).exists()
    ]
    return pytest.mark.parametrize(("path", "flags"), cases)


def workload(release):
    return "--jobs", release / "recording/jobs.csv", "--nodes", release / "recording/nodes.csv"


def stored(path):
    return json.loads(path.read_text())


def printed(release, *arguments):
    _, out, err = run_snugfit(*arguments, *workload(release), "--json")
    return json.loads(out), err


def assert_holds(today, released):
    """Assert that today's document has all that the released one had. It may have more keys."""
    if isinstance(released, dict):
        for key in released:
            assert_holds(today[key], released[key])
    elif isinstance(released, list):
        for new, old in zip(today, released, strict=True):
            if not (isinstance(old, dict) and old.get("policy") == MAY_IMPROVE):
                assert_holds(new, old)
    else:
        assert today == pytest.approx(released)


@each_stored("results{}.json", FLAGS)
def test_a_recording_gives_the_results_that_it_gave(path, flags):
    policies = ",".join(result["policy"] for result in stored(path)["results"])
    today, _ = printed(path.parent, "simulate", "--policy", policies, *flags)
    assert_holds(today, stored(path))


@each_stored("placements{}.csv", FLAGS)
def test_every_job_has_the_node_and_the_start_that_it_had(path, flags, tmp_path):
    header, *rows = path.read_text().splitlines()
    rows = [row for row in rows if not row.startswith(f"{MAY_IMPROVE},")]
    policies = ",".join(dict.fromkeys(row.split(",")[0] for row in rows))
    today = tmp_path / "today.csv"
    printed(path.parent, "simulate", "--policy", policies, "--placements", today, *flags)
    assert today.read_text().splitlines() == [header, *rows]


@each_stored("{}.json", {"bound": ""})
def test_the_bound_is_what_it_was(path, flags):
    assert_holds(printed(path.parent, "bound", *flags)[0], stored(path))


@each_stored("{}", SWEEPS)
def test_a_sweep_opens_and_keeps_its_runs(path, flags, tmp_path):
    folder = shutil.copytree(path, tmp_path / path.name)
    before = (folder / "runs.jsonl").read_text()
    flags = "--policy", "bf-js,vqs,snug", "--workers", 1, *flags

    today, said = printed(path.parent, "sweep", "--out", folder, *flags)

    assert_holds(today, stored(path.with_suffix(".json")))
    for policy in ("bf-js", "vqs"):
        runs = before.count(f'"point": {{"policy": "{policy}"')
        assert f"{policy}: keeping {runs} simulations" in said
    after = (folder / "runs.jsonl").read_text()
    assert after.startswith(before)
    redone = {json.loads(line)["point"]["policy"] for line in after[len(before) :].splitlines()}
    assert redone <= {MAY_IMPROVE}


def swept_again(release, folder, wait, jobs=None):
    """Resume a release's sweep of nodes, and return what it said and the rows of its table."""
    shutil.copytree(release / "sweep-nodes", folder)
    files = (
        "--jobs",
        jobs or release / "recording/jobs.csv",
        "--nodes",
        release / "recording/nodes.csv",
    )
    flags = "--out", folder, "--policy", "bf-js", "--workers", 1, "--wait", wait
    said = run_snugfit("sweep", *files, *flags).stderr
    return said, list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def test_a_kept_result_has_blanks_for_runs_though_the_jobs_now_name_runs(tmp_path):
    header, *rows = (SECOND / "recording/jobs.csv").read_text().splitlines()
    (jobs := tmp_path / "j.csv").write_text(f"{header},run\n" + "".join(f"{r},r\n" for r in rows))

    said, rows = swept_again(SECOND, tmp_path / "out", "30s", jobs)

    assert "bf-js: keeping" in said
    assert {row["runs"] for row in rows} == {"", "1"}  # Some were repeated as a check.
    assert all(bool(row["run_time"]) == bool(row["run_delay"]) == bool(row["runs"]) for row in rows)


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda release: release.name)
def test_a_stored_result_is_redone_if_the_sweep_limits_a_figure_of_runs(release, tmp_path):
    said, rows = swept_again(release, tmp_path / "out", "run-delay=30s")

    assert "from before runs were measured" in said
    assert all(float(row["run_time"]) > 0 for row in rows)


def test_a_sweep_opens_though_its_jobs_have_columns_that_were_ignored_then(tmp_path):
    folder, jobs = shutil.copytree(FIRST / "sweep-nodes", tmp_path / "out"), tmp_path / "j.csv"
    header, *rows = (FIRST / "recording/jobs.csv").read_text().splitlines()
    rows = [f"{row},group-{at},lint,ci,high,1h\n" for at, row in enumerate(rows)]
    jobs.write_text(f"{header},pod_group,template,namespace,estimate,time_limit\n" + "".join(rows))
    nodes = FIRST / "recording/nodes.csv"
    flags = f"--jobs {jobs} --nodes {nodes} --out {folder} --policy bf-js --workers 1 --wait 30s"

    assert "bf-js: keeping" in run_snugfit("sweep", *flags.split()).stderr


@pytest.mark.parametrize("name", ["jobs.csv", "nodes.csv"])
def test_a_dump_gives_the_recording_that_it_gave(name, tmp_path):
    run_snugfit("record", "--from", SECOND / "dump.json.gz", "--out", tmp_path / "today")

    today, released = (
        list(csv.DictReader((folder / name).read_text().splitlines()))
        for folder in (tmp_path / "today", SECOND / "recording")
    )
    assert_holds(today, released)


def test_a_history_is_loaded_whole_and_saved_again_as_it_was():
    kept = Kept()
    kept.server.content = stored(SECOND / "history.json")
    released = unpack(kept.config_map.read().packed)
    kept.api.now += 24 * 3600 * snugfit.SECOND  # The history's dates must lie in the past.
    kept.keeper.step()
    kept.server.content = None  # So what is saved next can come only from the extender's memory.

    kept.keep(61)

    assert unpack(kept.config_map.read().packed) == released
    counts = {namespace.name: namespace.count for namespace in released.namespaces}
    assert counts == {"ci": 56, "etl": 17, "ml": 11}


def simulate_policy_files(release, folder, *flags):
    shutil.copytree(release / "policies", checkout(folder) / "policies", dirs_exist_ok=True)
    result = run_process(*SNUGFIT, "simulate", *workload(release), *flags, "--json", cwd=folder)
    assert_holds(json.loads(result.stdout), stored(release / "results-of-policy-files.json"))


def test_policy_files_for_the_first_release_give_the_results_that_they_gave(tmp_path):
    simulate_policy_files(FIRST, tmp_path, "--policy", "smallest-first,every-hook")


def test_policy_files_for_the_second_release_place_as_they_did(tmp_path):
    flags = "--policy smallest-first,like-bf-js,every-hook --stall --placements today.csv"
    simulate_policy_files(SECOND, tmp_path, *flags.split())

    released = (SECOND / "placements-of-policy-files.csv").read_text()
    assert (tmp_path / "today.csv").read_text().splitlines() == released.splitlines()


def test_every_released_hook_still_exists_with_its_parameters():
    """A simulation calls only some hooks, so it would not notice if another were renamed."""
    every_hook = runpy.run_path(SECOND / "policies/every_hook.py")["EveryHook"]
    hooks = {name for name, member in vars(every_hook).items() if callable(member)}

    for name in hooks - {"note", "look_at", "shortest_first"}:
        today, released = (signature(getattr(each, name)) for each in (snugfit.Policy, every_hook))
        assert list(today.parameters) == list(released.parameters), name


def test_a_program_that_uses_the_python_api_prints_what_it_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(SECOND / "program.py")

    assert_holds(json.loads(capsys.readouterr().out), stored(SECOND / "program.json"))


def test_the_extender_binds_each_pod_where_and_when_it_did():
    jobs = load_workload(SECOND / "recording/jobs.csv", SECOND / "recording/nodes.csv")
    _, *rows = (SECOND / "bindings.csv").read_text().splitlines()
    rows = [row for row in rows if not row.startswith(f"{MAY_IMPROVE},")]
    today = []
    for policy in dict.fromkeys(row.split(",")[0] for row in rows):
        bound = replay(jobs, Settings(policy))
        for job, node, start in zip(jobs.jobs, bound.nodes, bound.starts, strict=True):
            today.append(f"{policy},{job.name},{node},{start}")
    assert today == rows
