"""A file past a limit is refused in little time and memory, and no file at all brings a crash."""

import gzip
import json
import re
import sys
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.core.errors import InputError
from simulator.engine import simulate
from simulator.files.formats.placements import write_placements
from simulator.files.table import lines
from simulator.statistics import summarise
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.columns import escape_cell
from tests.builders import run_process, run_snugfit
from tests.simulator.reading import load, save

HEADER = "name,arrival,duration,size\n"
CAPPED = """
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (600 << 20, 600 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import snugfit
snugfit.main()
"""
MEBIBYTE = 1 << 20


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    ("filler", "mebibytes", "message"),
    [
        (b"x", lines.MAX_BYTES // MEBIBYTE + 1, "more than 1,073,741,824 bytes"),
        (b"\n", 500, "more than 20,000,000 lines"),
        (b"x", 50, "line 2: it is longer than 1,048,576 characters"),
    ],
)
def test_a_gzip_bomb_is_refused_under_a_cap(tmp_path, filler, mebibytes, message):
    bomb = gzip.compress(HEADER.encode()) + gzip.compress(filler * MEBIBYTE) * mebibytes
    arguments = ["simulate", "--nodes", "1", "--jobs", save(tmp_path, "jobs.csv.gz", bomb)]
    done = run_process(sys.executable, "-c", CAPPED, *arguments, status=None)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


SACCT = "JobID|Submit|Elapsed|NNodes|AllocTRES|after\n"


def sacct_row(number, tres="", nodes="", after=""):
    return f"{number}|2024-01-01T00:00:00|01:00:00|{nodes}|cpu=4,{tres}|{after}\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SACCT + sacct_row(7, "node=10000000"), "the job '7' spans 10,000,000 nodes"),
        (SACCT + sacct_row(7, nodes="9M"), "the job '7' spans 9,437,184 nodes"),
        (SACCT + "".join(sacct_row(n, nodes=90_000) for n in range(200)), "over 1,200,000 pods"),
        (SACCT + sacct_row(1, nodes=9000) + sacct_row(2, nodes=9000, after=1), "20,000,000 links"),
        ("1 0 0 10 1400000 -1 -1 1 -1 -1 1 1 1 1 1 1 -1 -1\n" * 200, "over 1,200,000 pods"),
    ],
    ids=["TRES", "NNodes", "many rows", "after", "SWF"],
)
def test_a_small_log_of_huge_gangs_is_refused_under_a_cap(tmp_path, content, message):
    pool = "--nodes", "100000", "--capacity", "cpu=16"
    arguments = "simulate", *pool, "--jobs", save(tmp_path, "jobs.txt", content)
    done = run_process(sys.executable, "-c", CAPPED, *arguments, status=2)
    assert message in done.stderr.splitlines()[-1]


def test_a_long_title_with_a_control_character_is_cut_and_cleaned(tmp_path):
    odd = "\x07" + "x" * 200_000
    jobs = save(tmp_path, "jobs.csv", f"name,submit,elapsed,mem{odd},a.b/{odd[1:]}\na,0,1,1,1")
    done = run_snugfit("simulate", "--nodes", 1, "--jobs", jobs, status=None)

    assert len(done.stdout + done.stderr) < 20_000
    assert "\x07" not in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["a;=1+1", "a\t@b", "a =1", "a;'=1"])
def test_a_name_with_a_formula_inside_is_written_as_text_and_reads_back(tmp_path, name):
    jobs, out = f'{HEADER}"{escape_cell(name)}",0,1,1\n', tmp_path / "placements.csv"
    workload = load(tmp_path, jobs)
    write_placements(out, workload, [simulate(workload, "bf-js")])

    assert workload.jobs[0].name == name
    assert not re.search("[;\t ][=@]", out.read_text())


def test_a_file_of_too_many_nodes_is_refused_before_the_rest_is_read(tmp_path):
    nodes = "name\n" + "".join(f"n{number}\n" for number in range(2 * MAX_NODES)) + '"unclosed'
    with pytest.raises(InputError, match="line 100002: it is past the limit of 100,000 rows"):
        load(tmp_path, HEADER + "a,0,1,1\n", nodes)


def test_too_many_columns_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 1: it has more than 1,000 columns"):
        load(tmp_path, HEADER.strip() + "," * 1000 + "\na,0,1,1\n")


def test_a_job_may_list_every_node_of_the_largest_cluster(tmp_path):
    names = " ".join(f"{number:063}" for number in range(5000))
    assert len(load(tmp_path, f"nodes,{HEADER}{names},a,0,1,1\n").jobs[0].allowed_nodes) == 5000


CELLS = st.sampled_from(
    [
        *["", "0", "1", "0.5", "0,5", "1.500", "1,500", "1 000", "1e-9", "1e99", "4Gi", "1h", "-1"],
        *["2024-01-01", "0000-00-00", "9999-12-31T23:59:59-23:59", "1/2/2024", "31.1.2024 25:00"],
        *['"', "\x00", "\u0664", "\u00b2", "node-0", "name", "9" * 5000, "50%", "#", "\r"],
    ]
) | st.text(max_size=4)


@st.composite
def damaged_files(draw):
    """Draw a good file with a few cells or bytes replaced, so that reading gets deep into it."""
    amount = draw(st.sampled_from(["size", "memory", "cpu", "gpu"]))
    arrival = draw(st.sampled_from(["0", "2024-01-01", "13/01/2024"]))
    rows = [["name", "arrival", "duration", amount, "priority", "nodes", "started"]]
    rows += [[name, arrival, "1", "1", "0", "", ""] for name in "abc"]
    for row, column, cell in draw(
        st.lists(st.tuples(st.integers(1, 3), st.integers(0, 6), CELLS), max_size=3)
    ):
        rows[row][column] = cell
    content = "\n".join(map(draw(st.sampled_from(",;\t")).join, rows))
    data = content.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")
    data = gzip.compress(data, mtime=0) if draw(st.booleans()) else data
    at = draw(st.integers(0, len(data)))
    return data[:at] + draw(st.just(b"") | st.binary(max_size=2)) + data[at:]


def test_a_control_character_in_a_title_is_escaped_in_the_message(tmp_path):
    jobs = "name,se\x1bnt,duration,memory\na,soon,1,1Gi\n"
    with pytest.raises(InputError, match=r"line 2: se\\x1bnt: 'soon' is not a time"):
        load(tmp_path, jobs, "1", "memory=4Gi", "arrival=se\x1bnt")


@settings(max_examples=3 * settings().max_examples)
@given(content=damaged_files() | st.binary(max_size=40))
def test_any_file_gives_figures_or_one_line_that_names_it(tmp_path, content):
    try:
        workload, message = load(tmp_path, content, "1", "memory=4Gi,cpu=2"), None
    except InputError as error:
        message = str(error)
    if message:
        assert "jobs.csv" in message
        assert message.isprintable()
        assert len(message) < 600
    else:
        summary = summarise(workload, simulate(workload, "bf-js"))
        assert json.loads(json.dumps(asdict(summary), allow_nan=False))["jobs"] >= 1
