"""Every way of saving a file gives what the clean file gives, or one clear message."""

import codecs
import gzip

import pytest

from policies.core.errors import InputError
from simulator.workload import JobSpec
from tests.simulator.reading import GI, load, seconds

HEADER = "name,arrival,duration,memory,cpu\n"
ROWS = ["café,0,90,4Gi,1.5\n", "job-9,30.25,5400,1.5Gi,2\n", "job-10,30.25,1200.5,1073741824,0\n"]
CLEAN = HEADER + "".join(ROWS)
JOBS = [
    JobSpec("café", 0, seconds(90), (4 * GI, 1500)),
    JobSpec("job-9", seconds(30.25), seconds(5400), (3 * GI // 2, 2000)),
    JobSpec("job-10", seconds(30.25), seconds(1200.5), (GI, 0)),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def arriving(first, later):
    return CLEAN.replace(",0,90", f",{first},90").replace("30.25", later)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big end first": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-16 with no mark, under a title": ("名前\n" + CLEAN).encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons and decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200,5", "1.200,5").replace("1073741824", "1.073.741.824"),
    "thousands with spaces": GERMAN.replace("5400", "5\u202f400"),
    "quoted decimal commas": CLEAN.replace("30.25", '"30,25"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "header in any case": ' Name,ARRIVAL ,"Dura tion",Memory,\xa0CPU\n' + "".join(ROWS),
    "a title": 'Jobs of "March, by name; draft\n\n' + CLEAN,
    "Excel's hint": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "a comment": CLEAN + "# checked\n",
    "extra columns": "id,team," + HEADER + "".join(f'7,"a,\nb",{row}' for row in ROWS),
    "empty last cells": HEADER + "".join(ROWS).replace("\n", ",,\n"),
    "two files joined": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "rows out of order": HEADER + "".join(reversed(ROWS)),
    "units": CLEAN.replace(",90,", ",90s,").replace("5400", "1h30m").replace("4Gi", "4 Gi"),
    "ISO": arriving("2024-03-01T23:59:45Z", "2024-03-02T01:00:15.25+01:00"),
    "compact ISO": arriving("20240301T235945Z", "20240302T010015.25+0100"),
    "ISO with no zone": arriving("2024-03-01 09:00", "2024-03-01 09:00:30.250"),
    "day first, known later": arriving("12/03/2024 23:59:45", "13/03/2024 0:00:15.25"),
    "month first": arriving("3/13/2024 11:59:45 AM", "3/13/2024 12:00:15.25 PM"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_jobs_of_the_clean_file(tmp_path, way):
    assert load(tmp_path, SAVED[way], capacity="memory=8Gi,cpu=4").jobs == JOBS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("4Gi", "4GB"), "line 2: memory: '4GB' .* write 4Gi .* or 4G "),
        (CLEAN.replace("4Gi", "512m"), "line 2: memory: '512m' .* of a byte; write 512Mi"),
        (CLEAN.replace("4Gi", "0.5"), "line 2: memory: .* add a unit"),
        (CLEAN.replace("4Gi", "512u"), "line 2: memory: '512u' .* fractions of a byte"),
        (CLEAN.replace("1.5\n", "500M\n"), "line 2: cpu: '500M' has a unit of memory"),
        (CLEAN.replace("memory,cpu", "cpu,memory"), "line 2: cpu: '4Gi' has a unit of memory"),
        (CLEAN.replace("4Gi", "-4Gi"), "line 2: memory: .* negative"),
        (CLEAN.replace("4Gi", "1e999999999"), "line 2: memory: the exponent"),
        (CLEAN.replace("cpu", "gpu"), "line 2: gpu: '1.5' is a fraction"),
        (CLEAN.replace("5400", "NaN"), "line 3: duration: 'NaN' is not a time; write"),
        ("title\n\n" + CLEAN.replace("5400", "-1"), "line 5: duration: '-1' is negative"),
        (CLEAN.replace("café", '"a\nb"').replace("5400", ""), "line 4: duration: it is empty"),
        (CLEAN + ROWS[0] * 2000 + "x,0,?,1,1", "line 2005: duration"),
        (CLEAN.replace("café", ""), "line 2: name: it is empty"),
        (arriving("01/02/2024", "01/03/2024"), "line 2: the day and month .* swapped; write"),
        (arriving("13/02/2024", "02/13/2024"), "line 3: arrival: .* not a date"),
        (arriving("13/02/24", "14/02/24"), "line 2: arrival: the year, month and day"),
        (arriving("2024-02-30", "2024-03-01"), "line 2: arrival: .* not a date"),
        (arriving("0", "2024-03-01"), "line 3: arrival: .* an earlier time is seconds"),
        (arriving("2024-03-01T00:00Z", "2024-03-02"), "line 3: .* without a time zone"),
        (arriving("0001-01-01", "2024-03-01"), "line 3: .* century after line 2"),
        (CLEAN.replace("5400", '"5,400"'), "line 3: '5,400' could be a decimal or"),
        (CLEAN.replace("4Gi", '"4,096"'), "line 2: '4,096' could be a decimal or"),
        (GERMAN.replace("5400", "5.400"), "line 3: '5.400' could be a decimal or"),
        ("name;arrival;duration;size\na;0;5.400;1", "line 2: '5.400' could be a decimal or"),
        (arriving("31 Jan 2024", "1 Feb 2024"), "line 2: arrival: .* month out; write it as 2024"),
        (CLEAN + "#41,40,1", "line 5: it ends before the column 'cpu'"),
        (CLEAN.replace("1.5\n", "1,5\n"), "line 2: it has 6 cells, and the header has 5"),
        (CLEAN + "cut,40,1", "line 5: it ends before the column 'cpu'"),
        (CLEAN + "Total,60.5,6690.5,1,3.5", "line 5: .* totals"),
        (CLEAN.replace("job-9", '"job-9'), "line 3: a quote is not closed"),
        (CLEAN.replace("arrival", "when"), "line 1: the header lacks 'arrival'"),
        (CLEAN.replace("cpu", "Duration"), "line 1: two columns are named 'duration'"),
        (CLEAN.replace("cpu", "size"), "line 1: it has both 'size' and 'memory'"),
        (CLEAN.replace("memory,cpu", "a,b"), "line 1: no column says what a job requests"),
        (HEADER, "line 1: no row follows"),
        ("\n", "is empty"),
        (b"PK\x03\x04...", "workbook .* as CSV"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (codecs.BOM_UTF8 + CLEAN.encode("cp1252"), "damaged"),
    ],
    ids=lambda value: "" if len(value) > 70 or isinstance(value, bytes) else value,
)
def test_a_wrong_or_ambiguous_file_gets_one_message(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"jobs\.csv.*{message}"):
        load(tmp_path, content, capacity="memory=8Gi,cpu=4")


def test_three_decimals_after_a_comma_are_decimals_where_commas_are(tmp_path):
    workload = load(tmp_path, "name;arrival;duration;size\na;0;1,500;1\n")
    assert workload.jobs[0].duration == seconds(1.5)


def test_a_guessed_encoding_and_an_ignored_column_are_reported(tmp_path, capsys):
    load(tmp_path, "name,arrival,duration,size,fpga\né,0,1,1,2\n".encode("cp1252"))
    notices = capsys.readouterr().err
    assert "read as Windows-1252" in notices
    assert "ignoring the column 'fpga'" in notices


@pytest.mark.parametrize("name", ["é", "Ã©", "ÀÉÎÕÜ", "µs", "€"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_short_rows_of_odd_names_are_read_in_their_own_encoding(tmp_path, encoding, name):
    for rows in range(1, 6):
        content = "name,arrival,duration,size\n" + f"{name},0,1,1\n" * rows + "ß,0,1,1\n"
        assert load(tmp_path, content.encode(encoding)).jobs[0].name == name


@pytest.mark.parametrize(
    ("encoding", "name"), [("utf-8", "构建🚀"), ("utf-16", "构建🚀"), ("cp1252", "café")]
)
def test_a_name_that_is_not_ascii_is_read_wherever_the_blocks_end(
    tmp_path, monkeypatch, encoding, name
):
    content = "name,arrival,duration,size\n" + "a,0,1,1\n" * 60 + f"{name},0,1,1\n"
    data = content.encode(encoding)
    for block in range(256, len(data), 4):
        monkeypatch.setattr("snugfit_common.reading._BLOCK", block)
        assert load(tmp_path, data).jobs[-1].name == name


@pytest.mark.parametrize("name", [b"M\x81ller", b"\x81sa", b"a\0"])
def test_a_stray_byte_in_a_name_does_not_get_the_file_refused(tmp_path, name):
    assert len(load(tmp_path, b"name,arrival,duration,size\n" + name + b",0,1,1\n").jobs) == 1


@pytest.mark.parametrize("ending", [b"a", b"\x00\xd8a\x00"], ids=["cut short", "half a character"])
def test_a_damaged_file_is_not_read_against_its_byte_order_mark(tmp_path, ending):
    with pytest.raises(InputError, match="the text is damaged"):
        load(tmp_path, ("名前\n" + CLEAN).encode("utf-16") + ending)


def test_a_late_windows_byte_after_utf_8_does_not_get_the_file_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("snugfit_common.reading._BLOCK", 256)
    rows = "".join(f"job-{number},0,1,1Gi,1\n" for number in range(100, 200))
    content = (CLEAN + rows).encode() + "último,99,1,1Gi,1\n".encode("cp1252")
    assert load(tmp_path, content, capacity="memory=8Gi,cpu=4").jobs[-1].name == "último"


def test_a_numbered_build_is_not_a_comment(tmp_path):
    rows = "name,arrival,duration,size,priority\n#41,0,1,1\n#42,0,1,1,0,\n#checked, twice\n"
    assert [job.name for job in load(tmp_path, rows).jobs] == ["#41", "#42"]
