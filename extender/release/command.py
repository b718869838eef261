"""`snugfit release` is the way out. It needs only the API, so it works when snugfit is down."""

import json

import click

from extender.kube.client.flags import cluster_flags
from policies.core.errors import InputError
from snugfit_common.flags import output_flag, parse_time


@click.command(context_settings={"show_default": True})
@cluster_flags
@click.option("--scheduler-name", default="snugfit", help="The schedulerName of our pods.")
@click.option("--stop-admitting", is_flag=True, help="First delete the chart's admission policy.")
@click.option(
    "--wait", metavar="TIME", help="Wait so long for the queue to drain; exit 1 if it does not."
)
@output_flag("table")
def release(
    kubeconfig: str | None,
    context: str | None,
    scheduler_name: str,
    stop_admitting: bool,
    wait: str | None,
    wants_json: bool,
) -> None:
    """Lift our scheduling gates, and list the pods that still wait for snugfit.

    It removes the gate snugfit/queue from every pod, and leaves all other gates alone. It needs
    list and patch on all pods, and --stop-admitting needs delete on the admission policy.

    With -o json, it prints `pods`, each with its namespace, name, controller and gates.
    """
    from extender.kube.client.api import Api, ApiError
    from extender.release import drain

    patience = 0 if wait is None else parse_time("--wait", wait)
    api = Api(kubeconfig, context)
    click.echo(f"Using {api.title}.", err=True)
    try:
        if stop_admitting:
            drain.stop_admitting(api, scheduler_name)
        left = drain.drain(api, scheduler_name, patience)
    except ApiError as error:
        raise InputError(
            f"{api.host}: {error}. Check the cluster and your rights, then run this again"
        ) from None
    if wants_json:
        click.echo(json.dumps(drain.as_json(left), indent=2))
    elif left:
        click.echo(drain.table(left))
    if not left:
        click.echo(f"No pod waits for {scheduler_name}.", err=True)
        return
    click.echo(
        f"Pods that still wait for {scheduler_name}: {len(left)}. Their schedulerName cannot "
        "change, so let them start or delete them before you remove the scheduler. A controller "
        f"makes a deleted pod again; see that its template does not name {scheduler_name}.",
        err=True,
    )
    if wait is not None:
        raise click.exceptions.Exit(1)
