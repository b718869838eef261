"""These test the columns `template`, `namespace`, `estimate` and `time_limit`."""

from datetime import timedelta

import pandas
import pytest

import snugfit
from simulator.flags import make_workload
from simulator.resize import resized
from tests.simulator.reading import load, save, seconds


def jobs_with(titles, *cells, delimiter=",", duration="1"):
    rows = [["name", "arrival", "duration", "size", titles]]
    rows += [[f"j{at}", str(at), duration, "1", cell] for at, cell in enumerate(cells)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def clues_of(workload):
    return [(j.template, j.namespace, j.estimate, j.time_limit) for j in workload.jobs]


def test_clues_stay_with_their_row_which_may_end_before_them(tmp_path, capsys):
    jobs = jobs_with("Template,Namespace,Estimate,Time Limit", "lint,ci,20m,3600", "'=x,na,,")
    assert clues_of(load(tmp_path, jobs + "early,0.5,1,1\n")) == [
        ("lint", "ci", seconds(1200), seconds(3600)),
        ("", "", None, None),
        ("=x", "na", None, None),
    ]
    assert not capsys.readouterr().err


def test_a_template_is_text_even_if_it_looks_like_a_number(tmp_path):
    workload = load(tmp_path, jobs_with("template", "007", '"1,000"', "NA", "Total"))
    assert [job.template for job in workload.jobs] == ["007", "1,000", "", "Total"]


@pytest.mark.parametrize("title", ["estimate", "time_limit"])
def test_an_estimate_or_limit_that_nobody_gave_is_none(tmp_path, capsys, title):
    workload = load(tmp_path, jobs_with(title, "0", "0s", "-1", "-5m", "", "NA", "-", "9"))
    assert [getattr(job, title) for job in workload.jobs] == [None] * 7 + [seconds(9)]
    assert not capsys.readouterr().err


@pytest.mark.parametrize("title", ["estimate", "time_limit"])
def test_an_estimate_that_is_no_time_is_ignored_with_one_notice(tmp_path, capsys, title):
    workload = load(tmp_path, jobs_with(title, "90s", "high", "3 points", "9e99", "Total"))
    assert [getattr(job, title) for job in workload.jobs] == [seconds(90), None, None, None, None]
    [said] = capsys.readouterr().err.splitlines()
    assert f"line 3: {title}: 'high' is not a time" in said
    assert said.endswith("ignoring 4 such cells")


@pytest.mark.parametrize("title", ["template", "namespace", "estimate", "time_limit"])
def test_two_columns_of_clues_with_one_name_are_ignored(tmp_path, capsys, title):
    workload = load(tmp_path, jobs_with(f"{title},{title.upper()}", "5,6"))
    assert clues_of(workload) == [("", "", None, None)]
    [said] = capsys.readouterr().err.splitlines()
    assert f"more than one is named {title!r}" in said


def test_estimates_follow_the_files_decimal_mark(tmp_path):
    jobs = jobs_with("estimate", "2,5", "1.200,5", delimiter=";")
    assert [job.estimate for job in load(tmp_path, jobs).jobs] == [seconds(2.5), seconds(1200.5)]
    jobs = jobs_with("estimate", '"1,500"', duration='"0,5"')
    assert [job.estimate for job in load(tmp_path, jobs).jobs] == [seconds(1.5)]


def test_a_doubtful_decimal_mark_costs_the_column_and_not_the_file(tmp_path, capsys):
    [job] = load(tmp_path, jobs_with("estimate", '"1,500"')).jobs
    assert job.estimate is None
    [said] = capsys.readouterr().err.splitlines()
    assert "'1,500' could be a decimal" in said
    assert said.endswith("ignoring the column 'estimate'")


def test_an_estimate_casts_no_doubt_on_the_other_numbers(tmp_path):
    [job] = load(tmp_path, jobs_with("estimate", "0.5", delimiter=";", duration="1,500")).jobs
    assert (job.duration, job.estimate) == (seconds(1.5), seconds(0.5))


@pytest.mark.parametrize(
    ("durations", "times"), [(None, (seconds(5), seconds(9))), ("fixed:100", (None, None))]
)
def test_resampled_jobs_keep_the_clues_that_still_hold(tmp_path, durations, times):
    jobs = save(tmp_path, "j", jobs_with("template,namespace,estimate,time_limit", "lint,ci,5,9"))
    workload = make_workload(jobs, "1", sizes="resample", durations=durations, count=3)
    assert clues_of(resized(workload, 2)) == [("lint", "ci", *times)] * 3


def test_clues_are_read_from_a_data_frame():
    frame = pandas.DataFrame(
        {
            "name": list("abc"),
            "template": [7, None, 8],
            "namespace": ["'=x", "ci", None],
            "estimate": [timedelta(minutes=2), None, timedelta(seconds=-1)],
            "time_limit": [None, 1.5, -1],
        }
    )
    workload = snugfit.load_workload(frame.assign(arrival=0, duration=1, size=1), nodes=1)
    assert clues_of(workload) == [
        ("7", "'=x", seconds(120), None),
        ("", "ci", None, seconds(1.5)),
        ("8", "", None, None),
    ]
