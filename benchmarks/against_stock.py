"""This plays random workloads under stock kube-scheduler and each policy that holds pods."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click

from benchmarks.rows import markdown
from tests.extender.stories.checks import Fault
from tests.extender.stories.diary import diary
from tests.extender.stories.play import FAMILIES, HOLDING, Outcome, under_policy, under_stock

HEADER = ["Policy", "Finished", "Only we", "Only stock", "Evictions", "Faults"]


def outcomes(family: str, policies: list[str], seed: int) -> dict[str, Outcome]:
    ours = {policy: under_policy(policy, family, seed) for policy in policies}
    return {"stock": under_stock(family, seed)} | ours


def row(policy: str, seeds: list[dict[str, Outcome]]) -> list[str]:
    ends = [(not each[policy].unfinished, not each["stock"].unfinished) for each in seeds]
    counts = (
        sum(ours for ours, _ in ends),
        ends.count((True, False)),
        ends.count((False, True)),
        sum(each[policy].evictions for each in seeds),
        sum(bool(each[policy].faults) for each in seeds),
    )
    return [policy, *(f"{count:,}" for count in counts)]


def findings(policy: str, seeds: list[dict[str, Outcome]]) -> dict[str, list[int]]:
    """Return the seeds of each fault, and of each deadlock that stock escapes by luck."""
    found: dict[str, list[int]] = {}
    for seed, each in enumerate(seeds):
        kinds = [*map(str, each[policy].faults)]
        is_explained = {Fault.STRANDED, Fault.DEADLOCK} & each[policy].faults.keys()
        if each[policy].unfinished and not (each["stock"].unfinished or is_explained):
            kinds.append("Unforeseeable deadlock")
        for kind in kinds:
            found.setdefault(kind, []).append(seed)
    return found


@click.command()
@click.option("--seeds", default=1000, help="Play so many of each family.")
@click.option("--family", "families", type=click.Choice([*FAMILIES]), multiple=True)
@click.option("--policy", "policies", type=click.Choice([*HOLDING]), multiple=True)
@click.option("--workers", type=int)
@click.option("--show", type=int, help="Tell what happens in this seed, for one family and policy.")
def main(
    seeds: int, families: list[str], policies: list[str], workers: int | None, show: int | None
) -> None:
    if show is not None:
        if len(families) != 1 or len(policies) != 1:
            raise click.UsageError("--show needs one --family and one --policy")
        click.echo("\n".join(diary(policies[0], families[0], show)))
        for fault, words in under_policy(policies[0], families[0], show).faults.items():
            click.echo(f"{fault}: {words}")
        return
    policies = [*(policies or HOLDING)]
    for family in families or FAMILIES:
        with ProcessPoolExecutor(workers) as pool:
            played = list(pool.map(partial(outcomes, family, policies), range(seeds), chunksize=10))
        click.echo(f"{seeds:,} workloads of {family}\n")
        for cells in HEADER, ["---"] * len(HEADER), *(row(p, played) for p in ["stock", *policies]):
            click.echo(markdown(cells))
        click.echo()
        for policy in policies:
            for kind, numbers in findings(policy, played).items():
                click.echo(f"- {policy}. {kind}: {' '.join(map(str, numbers))}")
        click.echo()


if __name__ == "__main__":
    main()
