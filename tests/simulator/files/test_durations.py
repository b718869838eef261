"""A duration is checked against the start and the end, and a `realtime` may not be Nextflow's."""

import pytest

from tests.simulator.reading import load

T = 1_706_691_600
RAN = f"{T},{T + 60},{T + 150}"
EXPORT = "submit,start,end,duration,cpu\n"


def durations(tmp_path, text, columns=None):
    jobs = load(tmp_path, text, "1", "memory=64Gi,cpu=16", columns).jobs
    return [job.duration / 1e9 for job in jobs]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{EXPORT}{RAN},{run},1" for run in (150, 90_000, 90 * 10**9, 1.5, "0 days 00:02:30")),
        f"submit,start,end,elapsed_s,cpu\n{RAN},150,1",
        f"start,end,duration,cpu\n{T},{T + 90},90000,1",
    ],
)
def test_start_and_end_overrule_an_exports_duration(tmp_path, capsys, text):
    assert durations(tmp_path, text) == [90]
    said = capsys.readouterr().err
    assert "disagrees with 'end' minus 'start', so that is used instead" in said
    assert "ignoring" not in said


def test_a_duration_is_overruled_though_the_first_job_to_wait_comes_late(tmp_path):
    rows = f"{T},{T},{T + 90},90,1\n" * 1000 + f"{RAN},150,1\n{T},,{T + 9},9,1\n"
    assert durations(tmp_path, EXPORT + rows) == [90] * 1001


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{EXPORT}{RAN},90.75,1", [90.75]),
        (f"{EXPORT}2024-01-31 09:00,2024-01-31 09:01,2024-01-31 09:02,95,1", [95]),
        (f"{EXPORT}2024-01-31,2024-01-31,2024-01-31,950,1", [950]),
        (f"{EXPORT}{RAN},90,1\n{RAN},90,1\n{T},{T},{T + 3690},90,1", [90] * 3),
        (f"submit,end,duration,cpu\n{T},{T + 150},90,1", [90]),
        (f"{EXPORT}45322.375,45322.5,45322.625,10800,1", [10_800]),
    ],
    ids=[
        "rounded",
        "no seconds",
        "no time of day",
        "the clocks change",
        "no start",
        "serial dates",
    ],
)
def test_a_duration_that_agrees_with_start_and_end_is_kept(tmp_path, capsys, text, expected):
    assert durations(tmp_path, text) == expected
    assert "disagrees" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (f"name,arrival,start,end,duration,cpu\na,{RAN},150,1", None),
        (f"name,arrival,started,finished_at,duration,cpu\na,{RAN},150,1", "cpu=2"),
        (f"{EXPORT}{RAN},150,1", "duration=duration"),
        (f"{EXPORT}{RAN},2.5,1", "duration=duration:min"),
    ],
)
def test_our_own_duration_and_a_stated_one_are_never_overruled(tmp_path, capsys, text, columns):
    assert durations(tmp_path, text, columns) == [150]
    flag = capsys.readouterr().err.partition("to go by those, use --column ")[2].strip()
    assert flag
    assert durations(tmp_path, text, flag) == [90]


@pytest.mark.parametrize(
    ("titles", "cells", "expected"),
    [
        ("submit,realtime", f"{T},1618", 1618),
        ("submit,realtime", "0,1618", 1618),
        ("submit,realtime", "2024-01-31 09:00:00.123,1618", 1618),
        ("submit,realtime,hash,workdir", f"{T},1618,ab,/w", 1618),
        ("submit,start,end,realtime", f"{T}000,{T}000,{T + 1618}000,1618", 1618),
        ("submit,realtime", f"{T}000,1618", 1.618),
        ("submit,realtime,memory", "2024-01-31 09:00:00.123,1m 3s,2 GB", 63),
    ],
)
def test_only_nextflows_realtime_is_in_milliseconds(tmp_path, titles, cells, expected):
    assert durations(tmp_path, f"{titles},cpus\n{cells},1") == [expected]
