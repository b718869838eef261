"""This is the command `snugfit seed`."""

from pathlib import Path

import click

from extender.commands import parse_object
from extender.kube.client.flags import cluster_flags
from policies.core.errors import InputError
from snugfit_common.wording import counted, notice

_CHARTS = "snugfit/snugfit-history"


@click.command(context_settings={"show_default": True})
@click.argument("folders", metavar="DIR...", nargs=-1, required=True)
@click.option(
    "--history",
    metavar="NAMESPACE/NAME",
    default=_CHARTS,
    help="The ConfigMap of `serve --history`. The chart calls it <schedulerName>-history.",
)
@click.option(
    "--release",
    metavar="NAME",
    default="snugfit",
    help="The Helm release that is to adopt the ConfigMap, if it is not installed yet.",
)
@cluster_flags
def seed(
    folders: tuple[str, ...],
    history: str,
    release: str,
    kubeconfig: str | None,
    context: str | None,
) -> None:
    """Teach the extender a recording's durations, before or after the install.

    DIR is a folder that `snugfit record` wrote. Nothing that was learnt before is lost. Only
    pods that were seen from start to end teach, and only runs that were seen to finish. If
    Prometheus lacked the pods' labels, the templates that come from labels are not seeded.

    After the install, this needs get and patch on the ConfigMap. Before the install, it creates
    the ConfigMap and its namespace, and Helm adopts the ConfigMap.
    """
    from contextlib import nullcontext

    from extender.history import seeding
    from extender.history.config_map import ConfigMap
    from extender.history.conversion import save
    from extender.kube.client.api import Api
    from simulator.files.paths import recorded_nodes_in
    from simulator.files.several.together import read_together
    from snugfit.seed.teaching import taught_by

    names = parse_object("--history", history, _CHARTS)
    for folder in folders:
        if not (folder and recorded_nodes_in(Path(folder))):
            raise InputError(f"{folder!r} is no recording; name a folder that `record` wrote")
    together = read_together(list(map(Path, folders)))
    durations, pods = taught_by(together)
    if others := len(together.seen) - pods:
        notice(f"leaving out {counted(others, 'pod')}: not seen whole, interrupted, or a service")
    api = Api(kubeconfig, context)
    notice(f"using {api.title}")
    seeded = seeding.seed(ConfigMap(api, *names), save(durations, nullcontext), release)
    click.echo(
        f"Seeded {history} from {counted(pods, 'pod')}. It knows "
        f"{counted(seeded.templates, 'template')}, {seeded.new_templates:,} of them new."
    )
    if seeded.was_missing:
        click.echo(
            f"It did not exist, so it was made for the Helm release {release} in the namespace "
            f"{names[0]}. If snugfit is installed already, check --history."
        )
    else:
        click.echo("A running extender takes it in within five minutes.")
