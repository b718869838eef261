"""`python -m benchmarks.rerun` runs the commands of a page, and can be resumed."""

import platform

import pytest
from click.testing import CliRunner

from benchmarks import rerun

PAGE = """
```sh benchmark
echo once >> counted && echo 0.41
cat needed
```
```sh
touch unwanted
```
```sh cluster
python -c "import benchmarks; print('bound')"
```
"""


@pytest.fixture
def out(monkeypatch, tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE)
    monkeypatch.setattr(rerun, "PAGES", [str(page)])
    for key in rerun.DATA:
        monkeypatch.setenv(key, str(tmp_path))
    return tmp_path / "out"


def run(*words):
    return CliRunner().invoke(rerun.main, [*map(str, words)])


def test_a_failure_stops_no_other_command_and_a_second_call_repeats_only_that_one(out):
    first = run(out)
    assert first.exit_code == 1
    assert first.stderr.endswith(":\ncat needed\n")
    assert "Exit status 1" in (out / "cat-needed.unfinished").read_text()
    assert len(list(out.glob("*.txt"))) == 2

    (out / "needed").touch()
    assert run(out).exit_code == 0
    assert (out / "counted").read_text() == "once\n"
    assert len(list(out.glob("*.txt"))) == 3
    assert not (out / "unwanted").exists()


def test_an_output_has_its_command_the_machine_and_the_duration(out):
    assert run(out, "--only", "echo").exit_code == 0

    [output] = out.glob("*.txt")
    command, machine, _, printed, _, end = output.read_text().splitlines()
    assert (command, printed) == ("$ echo once >> counted && echo 0.41", "0.41")
    assert f"cores, Python {platform.python_version()}, commit " in machine
    assert end.startswith("Exit status 0, after ")


def test_nothing_is_run_without_the_data(out, monkeypatch):
    monkeypatch.delenv("SNUGFIT_TRACES")
    assert "SNUGFIT_TRACES" in run(out).stderr
    assert not out.exists()


def test_a_choice_that_matches_no_command_is_refused(out):
    assert "contains 'ehco'" in run(out, "--only", "ehco").stderr
