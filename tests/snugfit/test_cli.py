"""The command has kubectl's habits: a folder as the argument, standard input and short flags."""

import gzip
import json
import os
import shlex
import shutil
import sys
from pathlib import Path

import click
import pytest
import yaml

import snugfit
from extender.commands import serve
from simulator.flags import workload_flags, workload_origin
from snugfit.cli import cli
from snugfit_common.registry import policy_names
from tests.builders import run_snugfit

JOBS = "name,arrival,duration,memory\na,0,10,6Gi\nb,1,10,6Gi\nc,2,10,3Gi\n"
NODES = "name,memory\nx,10Gi\ny,10Gi\n"
EVENTS = "".join(f"{at}000000,,1,0,,{kind},u,0,0,0.5,0.5,0,0\n" for at, kind in ("10", "21", "94"))
ONE_NODE = "--nodes 1 --capacity memory=10Gi"
COMMANDS = {name: command for name, command in cli.commands.items() if not command.hidden}


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "day/jobs.csv": JOBS,
        "day/nodes.csv": NODES,
        "half/jobs.csv": JOBS,
        "other/README.txt": "",
        "task_events/part-00000-of-00001.csv": EVENTS,
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def typed():
    """Return a function that runs a line and gives its output, or its message if it must fail."""

    def run(line, status=0, piped=b""):
        _, out, err = run_snugfit(*shlex.split(line), status=status, piped=piped)
        return err if status else out

    return run


def figures(printed):
    document = json.loads(printed)
    return document.get("results", document)


@pytest.mark.parametrize("command", ["simulate --policy bf-js", "bound"])
@pytest.mark.parametrize(
    ("short", "in_full"),
    [
        ("day/", "--jobs day/jobs.csv --nodes day/nodes.csv"),
        ("--jobs day", "--jobs day/jobs.csv --nodes day/nodes.csv"),
        ("half --nodes day", "--jobs day/jobs.csv --nodes day/nodes.csv"),
        (f"day {ONE_NODE}", f"--jobs day/jobs.csv {ONE_NODE}"),
        (f"day/jobs.csv {ONE_NODE}", f"--jobs day/jobs.csv {ONE_NODE}"),
        ("task_events --nodes 1", "--jobs task_events/part-00000-of-00001.csv --nodes 1"),
    ],
)
def test_a_folder_or_a_file_stands_for_the_flags(typed, command, short, in_full):
    printed, expected = (typed(f"{command} {form} -o json") for form in (short, in_full))
    assert figures(printed) == figures(expected)


def test_a_recording_may_be_gzipped(typed):
    expected = typed("bound day")
    for path in list(Path("day").iterdir()):
        path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert typed("bound day") == expected


def test_googles_folder_stays_googles_with_a_jobs_file_in_it(typed):
    expected = typed("bound --jobs task_events --nodes 1")
    shutil.copy("day/jobs.csv", "task_events")
    assert typed("bound --jobs task_events --nodes 1") == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate", "name a recording's folder"),
        ("simulate dya/", "cannot read dya: No such file"),
        ("simulate '' --nodes 1", "the jobs have an empty name"),
        ("simulate other", "other is a folder with no jobs.csv"),
        ("simulate half", "half has no nodes.csv; add --nodes"),
        ("simulate half --nodes other", "other is a folder with no nodes.csv"),
        ("simulate day/jobs.csv", "the nodes are missing; add --nodes"),
        ("simulate day --jobs half", "both day and --jobs half name the jobs"),
        ("simulate day --capacity memory=1Gi", "add --nodes N"),
        ("simulate day --nodes -", "only --jobs reads standard input"),
        ("simulate day --sizes uniform:0,1", "--sizes makes its own jobs"),
        ("simulate --sizes uniform:0,1 --nodes 1 --column arrival=x", "--column is for a file"),
        ("simulate day --placements day/jobs.csv", "would overwrite an input"),
        (f"simulate day {ONE_NODE} --report day/nodes.csv", "would overwrite an input"),
        ("simulate day -o xml", "-o chooses a format, table or json, not 'xml'"),
        ("simulate day -o page.html", "use --report FILE.html"),
        ("simulate day --json -o table", "ask for two formats"),
        ("bound day -o limit.json", "add > FILE"),
        ("sweep day -o runs/", "use --out DIR"),
        ("reproduce -o figures/", "use --out DIR"),
        ("record --from dump.json -o day/", "use --out DIR"),
        ("demo -o page.html", "use --report FILE.html"),
    ],
)
def test_a_mistake_is_named_with_its_cure(typed, line, message):
    assert message in typed(line, status=2)
    assert (Path("day/jobs.csv").read_text(), Path("day/nodes.csv").read_text()) == (JOBS, NODES)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("file", "nodes"), [("day/jobs.csv", "day"), ("task_events/part-00000-of-00001.csv", 1)]
)
def test_a_dash_is_standard_input(typed, pack, file, nodes):
    expected, piped = typed(f"bound {file} --nodes {nodes}"), pack(Path(file).read_bytes())
    assert typed(f"bound --jobs - --nodes {nodes}", piped=piped) == expected
    assert typed(f"bound - --nodes {nodes}", piped=piped) == expected


@pytest.mark.parametrize(
    ("piped", "message"),
    [("", "standard input is empty"), (JOBS + "d,soon,1,1Gi", "standard input, line 5: arrival")],
)
def test_messages_call_a_dash_standard_input(typed, piped, message):
    assert message in typed("bound - --nodes day", status=2, piped=piped.encode())


def test_a_terminal_is_not_waited_for(monkeypatch, capsys):
    keyboard, terminal = os.openpty()
    with open(keyboard), open(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        with pytest.raises(SystemExit, match="2"):
            snugfit.main(["bound", "-", "--nodes", "day"])
    assert "nothing is piped to standard input" in capsys.readouterr().err


def test_a_sweep_of_a_folder_resumes_from_standard_input(typed):
    flags = "--out runs --policy bf-js --wait 1s --node-counts 2 --workers 1 -o json"
    first, runs = typed(f"sweep day {flags}"), Path("runs/runs.jsonl").read_text()
    assert typed(f"sweep - --nodes day {flags}", piped=JOBS.encode()) == first
    assert Path("runs/runs.jsonl").read_text() == runs
    assert "with another --column" in typed(f"sweep day --column name=name {flags}", status=2)


def test_a_repeated_column_flag_adds_to_the_list(typed):
    Path("odd.csv").write_text("name,t,duration,m\na,0,10,6\nb,1000,10,6\nc,2000,10,3\n")
    line = "bound odd.csv --nodes day --column arrival=t:ms --column memory=m:Gi"
    assert typed(line) == typed("bound day")


@pytest.mark.parametrize(
    "line",
    [
        "day/",
        f"--jobs day/jobs.csv --column name=name {ONE_NODE}",
        "--nodes 2 --sizes uniform:0.1,0.9 --load 0.5 --count 10 --seed 0",
    ],
)
def test_a_command_knows_its_workload_as_it_was_typed(line):
    seen = []
    command = click.command()(
        workload_flags(lambda workload: seen.extend(workload_origin().arguments))
    )
    command(line.split(), standalone_mode=False)
    assert seen == line.split()


@pytest.mark.parametrize("flag", ["-o json", "-ojson", "-o=json", "--output json", "--output=json"])
def test_every_spelling_of_the_json_flag_works(typed, flag):
    assert typed(f"bound day {flag}") == typed("bound day --json") != typed("bound day -o text")


def test_the_scheduler_configuration_is_the_same_in_json(typed):
    as_yaml = yaml.safe_load(typed("scheduler-config -o yaml"))
    assert json.loads(typed("scheduler-config -o json")) == as_yaml


@pytest.mark.parametrize("flag", ["-l", "--selector", "--node-selector"])
def test_every_spelling_of_the_selector_flag_works(flag):
    assert serve.make_context("serve", [flag, "pool=ci"]).params["node_selector"] == "pool=ci"


def test_a_repeated_policy_flag_adds_to_the_list(typed):
    results = figures(typed("simulate day --policy vqs,bf-js --policy snug --policy vqs -o json"))
    assert [each["policy"] for each in results] == ["vqs", "bf-js", "snug"]


def test_where_one_policy_runs_the_last_counts_and_a_notice_says_so(capsys, monkeypatch):
    def chosen(line):
        return serve.make_context("serve", line.split()).params["policy"], capsys.readouterr().err

    assert chosen("") == ("snug", "")
    monkeypatch.setenv("SNUGFIT_POLICY", "vqs")
    assert (chosen(""), chosen("--policy bf-j")) == (("vqs", ""), ("bf-j", ""))
    policy, notice = chosen("--policy vqs --policy bf-js")
    assert policy == "bf-js"
    assert "the last --policy counts: bf-js" in notice


def test_the_help_has_whole_summaries(typed):
    printed = " ".join(typed("--help").split())
    assert "..." not in printed.partition("Commands:")[2]
    for name, command in COMMANDS.items():
        assert f"{name} {command.help.splitlines()[0]}" in printed


@pytest.mark.parametrize("command", ["simulate", "sweep", "serve", "scheduler-config"])
def test_the_help_names_the_policies(typed, command):
    words = typed(f"{command} --help").translate(str.maketrans(",|[]", "    ")).split()
    assert set(policy_names()) <= set(words)
