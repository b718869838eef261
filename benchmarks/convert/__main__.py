"""The command converts one log, and writes each form of it that the benchmark replays."""

from pathlib import Path

import click

from benchmarks.convert import sources
from benchmarks.convert.log_file import LogRow, write_log
from policies.core.errors import InputError
from snugfit_common.wording import counted

WITH_RUNS, WITHOUT_RUNS = "runs", "logs"  # These are the folders of the two forms.


@click.command()
@click.argument("log", type=click.Choice(["bitcoin-ci", "google", "nf-core", "philly"]))
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path))
@click.option("--seed", default=0, help="For the arrivals and the noise of nf-core.")
def main(log: str, source: Path, out: Path, seed: int) -> None:
    """Convert a public log. benchmarks/README.md says where to get each SOURCE."""
    try:
        forms = _forms(log, source, seed)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    except (OSError, EOFError, LookupError, TypeError, ValueError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise click.UsageError(f"cannot read {source} as the source of {log} ({cause})") from None
    for folder, rows in forms.items():
        if not rows:
            raise click.UsageError(f"{source} has none of the jobs that {log} is cut from")
        write_log(path := out / folder / f"{log}.csv.gz", rows)
        runs = {row.run for row in rows if row.run}
        in_runs = f" in {counted(len(runs), 'run')}" if runs else ""
        click.echo(f"Wrote {counted(len(rows), 'job')}{in_runs} to {path}.")


def _forms(log: str, source: Path, seed: int) -> dict[str, list[LogRow]]:
    if log == "nf-core":
        return {WITH_RUNS: sources.nf_core(source, seed)}
    if log == "philly":
        return {WITHOUT_RUNS: sources.philly(source)}
    rows = sources.google(source) if log == "google" else sources.bitcoin_ci(source)
    return {
        WITH_RUNS: rows if log == "google" else sources.one_by_one(rows),
        WITHOUT_RUNS: [row._replace(run="") for row in rows],
    }


if __name__ == "__main__":
    main()
