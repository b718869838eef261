"""This counts how often a policy leaves interdependent pods unfinished where stock does not."""

from concurrent.futures import ProcessPoolExecutor

import click

from benchmarks.rows import markdown
from tests.extender.stage import Stage
from tests.extender.stories import HOLDING, stock_finishes, unfinished


def failing(seed: int) -> list[str] | None:
    """Return the policies that leave something unfinished, or None if stock does too."""
    if not stock_finishes(seed):
        return None
    return [name for name, each in HOLDING.items() if unfinished(Stage(each), seed, seed % 2)]


@click.command()
@click.option("--seeds", default=1000)
def main(seeds: int) -> None:
    with ProcessPoolExecutor() as pool:
        results = dict(enumerate(pool.map(failing, range(seeds), chunksize=10)))
    compared = {seed: names for seed, names in results.items() if names is not None}
    click.echo(f"Stock finishes {len(compared):,} of {seeds:,} workloads.\n")
    click.echo(markdown(["Policy", "Unfinished", "Seeds"]) + "\n" + markdown(["---"] * 3))
    for name in HOLDING:
        failed = [str(seed) for seed, names in compared.items() if name in names]
        click.echo(markdown([name, str(len(failed)), " ".join(failed)]))


if __name__ == "__main__":
    main()
