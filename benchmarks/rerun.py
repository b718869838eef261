"""`python -m benchmarks.rerun FOLDER` runs every command that the pages of results quote."""

import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

import click

from tests.manual import ROOT, commands

PAGES = "docs/results.md", "benchmarks/studies.md"
DATA = "SNUGFIT_LOGS", "SNUGFIT_RUNS", "SNUGFIT_TRACES"


def quoted(*tags: str) -> list[str]:
    """Return the commands of the pages' shell blocks that have these tags."""
    return [line for page in PAGES for tag in tags for line in commands(page, tag)]


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    git = ["git", "describe", "--always", "--dirty"]
    commit = subprocess.run(git, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, commit {commit or 'unknown'}"
    )


def run(command: str, folder: Path) -> bool:
    """Run a command in the folder, unless its output is there. Return whether it has succeeded."""
    name = re.sub(r"\W+", "-", command.removeprefix("python -m benchmarks.")).strip("-")
    finished, unfinished = folder / f"{name}.txt", folder / f"{name}.unfinished"
    if finished.exists():
        return True
    click.echo(f"{time.strftime('%H:%M')} {command}")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    data = {key: os.path.abspath(os.environ[key]) for key in DATA}
    env = os.environ | data | {"PATH": path, "PYTHONPATH": str(ROOT)}
    with unfinished.open("w") as output:
        print(f"$ {command}\n{machine()}\n", file=output, flush=True)
        began = time.monotonic()
        status = subprocess.call(
            command, shell=True, cwd=folder, env=env, stdout=output, stderr=output
        )
        print(f"\nExit status {status}, after {time.monotonic() - began:.0f} s.", file=output)
    if status == 0:
        unfinished.rename(finished)
    return status == 0


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--only", default="", help="Run only the commands that contain this text.")
def main(folder: Path, only: str) -> None:
    """Run the commands one after another, and keep their outputs and plots in FOLDER.

    A command that has succeeded there is skipped, so a second call resumes the first.
    """
    # Without its data a benchmark skips rows and still succeeds, so it would not be run again.
    if missing := [key for key in DATA if not os.path.isdir(os.environ.get(key, ""))]:
        raise click.UsageError(f"name the folder of the data in {', '.join(missing)}")
    chosen = [command for command in quoted("benchmark", "cluster") if only in command]
    if not chosen:
        raise click.UsageError(f"no command of {' or '.join(PAGES)} contains {only!r}")
    folder.mkdir(parents=True, exist_ok=True)
    if failed := [command for command in chosen if not run(command, folder)]:
        lines = "\n".join(failed)
        raise click.ClickException(f"these failed; see the .unfinished files in {folder}:\n{lines}")


if __name__ == "__main__":
    main()
