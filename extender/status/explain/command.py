"""This module defines the command `snugfit explain`."""

import json
import re

import click

from extender.kube.client.flags import cluster_flags
from policies.core.errors import InputError
from snugfit_common.flags import output_flag
from snugfit_common.wording import notice

_NAME = r"[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?"


@click.command()
@click.argument("pod")
@click.option("-n", "--namespace", help="By default that of the kubeconfig's context.")
@cluster_flags
@click.option("--url", metavar="URL", help="Ask the extender there, and not the API server.")
@output_flag("text")
def explain(
    pod: str,
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
    url: str | None,
    wants_json: bool,
) -> None:
    """Say why a pod is pending.

    POD is NAME or NAMESPACE/NAME.
    """
    namespace, name = _named(pod, namespace)
    if url is not None and not re.fullmatch(r"https?://[^/\s?#]+[^\s?#]*", url):
        raise InputError(f"--url {url!r} is not like http://127.0.0.1:8888")

    from msgspec import to_builtins

    from extender.status.explain import ask

    if url:
        namespace = namespace or ask.context_namespace(kubeconfig, context)
        answer = ask.ask_directly(url, namespace, name)
    else:
        asker = ask.Asker(kubeconfig, context)
        notice(f"using {asker.title}")
        answer = asker.explain(namespace or asker.namespace, name)
    click.echo(json.dumps(to_builtins(answer), indent=2) if wants_json else answer.text())


def _named(pod: str, namespace: str | None) -> tuple[str | None, str]:
    """Return the namespace and the name. In kubectl's `pod/NAME`, `pod` is no namespace."""
    match = re.fullmatch(rf"(?:pods?/|({_NAME})/)?({_NAME})", pod)
    if not match:
        raise InputError(f"{pod!r} is not a pod's name; write NAME or NAMESPACE/NAME")
    if namespace and not re.fullmatch(_NAME, namespace):
        raise InputError(f"-n {namespace!r} is not the name of a namespace, such as default")
    if match[1] and namespace and match[1] != namespace:
        raise InputError(f"{pod} is not in the namespace {namespace}; leave out -n")
    return match[1] or namespace, match[2]
