"""`make bench`: each speed and memory figure beside its baseline, as a Markdown table."""

import click

from benchmarks.control_plane import freed_hole, throughput
from benchmarks.extender_at_size import at_size
from benchmarks.rows import HEADER, markdown
from benchmarks.simulator_speed import growth, million_jobs
from benchmarks.soak import soak

BENCHMARKS = {
    "throughput": throughput,
    "size": at_size,
    "hole": freed_hole,
    "simulator": million_jobs,
    "growth": growth,
    "soak": soak,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--policy", "policies", multiple=True, default=["bf-js", "vqs-bf", "snug"])
@click.option("--scale", default=1.0, help="Shrink every benchmark by this factor, for a trial.")
def main(names: tuple[str, ...], policies: tuple[str, ...], scale: float) -> None:
    """Run the named benchmarks, or all of them. It needs Linux, Go and an idle machine."""
    click.echo(markdown(HEADER) + "\n" + markdown(["---"] * len(HEADER)))
    for name in names or BENCHMARKS:
        for policy in policies:
            for row in BENCHMARKS[name](policy, scale):
                click.echo(markdown(row.cells()))


if __name__ == "__main__":
    main()
