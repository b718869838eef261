"""This module defines the command `snugfit explain`."""

import json
import re

import click

from extender.kube.client.flags import cluster_flags
from extender.status.explain.question import About, questions
from policies.core.errors import InputError
from snugfit_common.flags import output_flag
from snugfit_common.wording import notice

_OFFERED = About.POD, About.JOB, About.RUN, About.WORKFLOW


def _types_like(context: click.Context, argument: click.Parameter, typed: str) -> list[str]:
    return [each.value for each in _OFFERED if each.startswith(typed)]


@click.command()
@click.argument("first", metavar="[[TYPE]", required=False, shell_complete=_types_like)
@click.argument("second", metavar="NAME]", required=False)
@click.option("-n", "--namespace", help="By default that of the kubeconfig's context.")
@cluster_flags
@click.option("--url", metavar="URL", help="Ask the extender there, and not the API server.")
@output_flag("text")
def explain(
    first: str | None,
    second: str | None,
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
    url: str | None,
    wants_json: bool,
) -> None:
    """Say why a pod, a Job or a run waits, or list a namespace's queue.

    \b
    snugfit explain                the pods that wait in the namespace
    snugfit explain NAME           a pod, or else a Job or a run
    snugfit explain ci/NAME        the same, in the namespace ci
    snugfit explain job/NAME       TYPE is pod, job, run or workflow

    An answer about a run, a Job or a queue names nothing outside its namespace. The part "Ahead of
    it" lists the pods that the policy prefers, but a later pod that fits sooner may start first.

    The command needs get on the pod, or else list on the namespace's pods. With get on a Job, it
    also says whether that is suspended or has ended. To reach the extender it needs get and list on
    pods and pods/proxy in the namespace snugfit. If snugfit runs elsewhere, list must be
    cluster-wide.
    """
    asked = questions([word for word in (first, second) if word is not None], namespace or "")
    if url is not None and not re.fullmatch(r"https?://[^/\s?#]+[^\s?#]*", url):
        raise InputError(f"--url {url!r} is not like http://127.0.0.1:8888")

    from msgspec import to_builtins

    from extender.status.explain import ask, resolve

    asker: resolve.Asker
    if url:
        asker = ask.AtUrl(url, kubeconfig, context)
    else:
        asker = ask.ThroughApi(kubeconfig, context)
        notice(f"using {asker.title}")
    answer = resolve.first_answer(asker, asked)
    click.echo(json.dumps(to_builtins(answer), indent=2) if wants_json else answer.text())
