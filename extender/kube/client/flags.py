"""These flags choose a cluster, and mean the same to every command."""

import click

from snugfit_common.flags import Command


def cluster_flags(command: Command) -> Command:
    """Add kubectl's two flags to a click command, which receives `kubeconfig` and `context`."""
    kubeconfig = click.option(
        "--kubeconfig", metavar="FILE", help="By default kubectl's, or else the pod's account."
    )
    context = click.option(
        "--context", metavar="NAME", help="By default the kubeconfig's current context."
    )
    return kubeconfig(context(command))
