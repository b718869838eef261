"""These are the extender's sub-commands. Each imports its heavy parts only when it runs."""

import json
import os
import re
import shlex
import socket
from urllib.parse import urlsplit

import click
from click.core import ParameterSource

from extender.kube.client.flags import cluster_flags
from extender.kube.objects.lease import Lease
from extender.recording.command import record
from extender.release.command import release
from extender.status.explain.command import explain
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from policies.core.options import Options
from snugfit_common.flags import (
    DEFAULT_POLICY,
    LIVE_MAX_HOLD,
    TAKES_PARAMETERS,
    output_flag,
    parse_time,
    policy_flags,
    scale_up_flag,
)
from snugfit_common.registry import choose, policy_names, split_name
from snugfit_common.wording import notice


class _PolicyName(click.Choice[str]):
    """This is the name of a policy, which its parameters may follow."""

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        name, parameters = split_name(value)
        super().convert(name, param, ctx)
        # While the shell completes a word, no other package's policy is loaded.
        return choose(value).name if parameters and not (ctx and ctx.resilient_parsing) else name


def _last_policy(context: click.Context, flag: click.Parameter, names: tuple[str, ...]) -> str:
    """Take the last --policy, and say so, since someone who knows `simulate` expects them all."""
    if len(set(names)) > 1:
        notice(f"one policy runs at a time, so the last --policy counts: {names[-1]}")
    return names[-1]


policy_flag = click.option(
    "--policy",
    type=_PolicyName(policy_names()),
    multiple=True,
    default=[DEFAULT_POLICY],
    callback=_last_policy,
    help=f"The rule for which pod gets which node. {TAKES_PARAMETERS}",
)
scheduler_name_flag = click.option(
    "--scheduler-name", default="snugfit", help="The schedulerName of our pods."
)
extender_url_flag = click.option(
    "--extender-url", metavar="URL", default="http://127.0.0.1:8888", help="Of `serve`."
)
lease_flag = click.option(
    "--lease", metavar="NAMESPACE/NAME", help="Stand by unless our kube-scheduler holds this Lease."
)
identity_flag = click.option(
    "--identity", metavar="HOST", help="Its host name, if that is not ours."
)


@click.command(context_settings={"show_default": True})
@policy_flag
@policy_flags(max_hold=LIVE_MAX_HOLD)
@scale_up_flag("never")
@click.option(
    "--mode",
    type=click.Choice(["enforce", "advise"]),
    default="enforce",
    help="advise only scores nodes, and holds no pod.",
)
@cluster_flags
@click.option("--listen", metavar="HOST:PORT", default="127.0.0.1:8888", help="For all routes.")
@click.option("--status-listen", metavar="HOST:PORT", help="For the read-only routes alone.")
@scheduler_name_flag
@click.option(
    "--node-selector",
    "--selector",
    "-l",
    metavar="LABELS",
    default="",
    help="Use these nodes alone.",
)
@lease_flag
@identity_flag
@click.option(
    "--history", metavar="NAMESPACE/NAME", help="Keep the learnt durations in this ConfigMap."
)
@click.option(
    "--log-level",
    type=click.Choice(["info", "warning"]),
    default="info",
    help="info logs every decision.",
)
@click.option("--demo", is_flag=True, help="Show the status page on a small embedded cluster.")
def serve(
    policy: str,
    options: Options,
    mode: str,
    kubeconfig: str | None,
    context: str | None,
    listen: str,
    status_listen: str | None,
    scheduler_name: str,
    node_selector: str,
    lease: str | None,
    identity: str | None,
    history: str | None,
    log_level: str,
    demo: bool,
) -> None:
    """Run the extender that kube-scheduler calls.

    The Helm chart runs it beside a kube-scheduler. To run both by hand:

    \b
    snugfit serve --kubeconfig FILE &
    snugfit scheduler-config --kubeconfig FILE > scheduler.yaml
    kube-scheduler --config scheduler.yaml

    If your pods have the gate snugfit/queue, run `snugfit gatekeeper` too. With several replicas,
    give both commands the --lease of your kube-scheduler, so that they know which replica leads.
    """
    from extender.history.config_map import ConfigMap
    from extender.history.keeper import Keeper
    from extender.kube.client.api import Api
    from extender.kube.log import log, log_to_stderr
    from extender.kube.objects.constraints import parse_selector
    from extender.kube.watch_state import WatchState
    from extender.scheduling.extender import Extender
    from extender.scheduling.settings import Settings
    from extender.serve import server

    choose(policy)  # One from another package may fail to load.
    if mode == "advise" and options.scale_up_after is not None:
        raise InputError(
            "--scale-up-after acts on gated pods, and --mode advise holds none; leave one out"
        )
    address = server.Address(*_address("--listen", listen))
    status = server.Address(*_address("--status-listen", status_listen)) if status_listen else None
    followed = _lease(lease, identity) if lease else None
    kept_in = parse_object("--history", history, "snugfit/snugfit-history") if history else None
    selector = parse_selector(node_selector)
    settings = Settings(policy, options, mode == "advise", scheduler_name, selector)
    if demo:
        from extender.fake.traffic import serve_demo

        if kubeconfig or context or lease or history:
            raise InputError(
                "--demo runs its own cluster; "
                "leave out --kubeconfig, --context, --lease and --history"
            )
        log_to_stderr("warning")
        serve_demo(settings, address, status)
        return
    log_to_stderr("info")  # Whatever the level, the log says which cluster it is about.
    api = Api(kubeconfig, context)
    log.info("using the cluster", extra={"fields": {"server": api.title}})
    log.setLevel(log_level.upper())
    extender = Extender(settings, lease=WatchState() if followed else None)
    keeper = Keeper(extender, ConfigMap(api, *kept_in)) if kept_in else None
    server.serve(extender, server.cluster_tasks(extender, api, followed), address, status, keeper)


for _flag in serve.params:
    assert isinstance(_flag, click.Option)
    _flag.envvar, _flag.show_envvar = f"SNUGFIT_{_flag.name}".upper(), True


@click.command("scheduler-config", context_settings={"show_default": True})
@policy_flag
@extender_url_flag
@click.option(
    "--kubeconfig",
    type=click.Path(dir_okay=False),
    help="For a kube-scheduler that is run by hand.",
)
@click.option("--context", metavar="NAME", help="Fail unless it is that file's current context.")
@click.option(
    "--qps", type=click.IntRange(1, 10**6), default=200, help="Its API client's rate and burst."
)
@scheduler_name_flag
@click.option(
    "--no-extender", is_flag=True, help="Only switch the default scheduler to MostAllocated."
)
@output_flag("yaml")
def scheduler_config(
    policy: str,
    extender_url: str,
    kubeconfig: str | None,
    context: str | None,
    qps: int,
    scheduler_name: str,
    no_extender: bool,
    wants_json: bool,
) -> None:
    """Print the kube-scheduler configuration that goes with `serve`."""
    import yaml

    from extender.serve.scheduler_config import packing_config, scheduler_config

    _check_url(extender_url)
    if context:
        _check_is_current(context, kubeconfig)
    kubeconfig = os.path.abspath(kubeconfig) if kubeconfig else None
    if no_extender:
        _check_no_extender_flags()
        config = packing_config(kubeconfig)
    else:
        config = scheduler_config(policy, extender_url, scheduler_name, kubeconfig, qps)
    if wants_json:
        click.echo(json.dumps(config, indent=2))
    else:
        click.echo(yaml.safe_dump(config, sort_keys=False), nl=False)


@click.command(context_settings={"show_default": True})
@cluster_flags
@extender_url_flag
@scheduler_name_flag
@lease_flag
@identity_flag
@click.option("--after", metavar="TIME", default="45s", help="So long may the extender be down.")
def gatekeeper(
    kubeconfig: str | None,
    context: str | None,
    extender_url: str,
    scheduler_name: str,
    lease: str | None,
    identity: str | None,
    after: str,
) -> None:
    """Lift our scheduling gates while `serve` is down, so that no pod is stranded."""
    from extender.gatekeeper import Outage, has_heartbeat, holds_lease, keep_gates
    from extender.kube.client.api import Api
    from extender.kube.log import log, log_to_stderr

    _check_url(extender_url)
    patience = parse_time("--after", after) / SECOND
    followed = _lease(lease, identity) if lease else None
    log_to_stderr("info")
    api = Api(kubeconfig, context)
    log.info("using the cluster", extra={"fields": {"server": api.title}})
    outage = Outage(
        extender_works=lambda: has_heartbeat(extender_url),
        leads=lambda: followed is None or holds_lease(api, followed),
        patience=patience,
    )
    keep_gates(api, scheduler_name, outage)


def _check_no_extender_flags() -> None:
    for name in "policy", "extender_url", "qps", "scheduler_name":
        if click.get_current_context().get_parameter_source(name) == ParameterSource.COMMANDLINE:
            raise InputError(f"--{name.replace('_', '-')} is for the extender; leave it out")


def _check_url(extender_url: str) -> None:
    if not re.match(r"https?://[^/\s]", extender_url):
        raise InputError(f"--extender-url {extender_url!r} is not like http://127.0.0.1:8888")


def _check_is_current(context: str, kubeconfig: str | None) -> None:
    """Refuse any context but the file's current one: kube-scheduler has no field for another."""
    from extender.kube.client.kubeconfig import read_kubeconfig

    if kubeconfig and read_kubeconfig(kubeconfig).current_context == context:
        return
    source = ["--kubeconfig", kubeconfig] if kubeconfig else []
    view = ["kubectl", "config", "view", *source, "--context", context, "--minify", "--flatten"]
    raise InputError(
        f"kube-scheduler uses only the current context of the file in --kubeconfig. Make a file "
        f"for {context!r} with `{shlex.join(view)} > scheduler.kubeconfig`, and name that one"
    )


def _address(flag: str, text: str) -> tuple[str, int]:
    """Parse HOST:PORT. A missing host is loopback, since the world must be asked for by name."""
    try:
        parts = urlsplit("//" + text)
        if parts.port is not None and parts.netloc == text:
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise InputError(f"{flag} {text!r} is not HOST:PORT, such as 127.0.0.1:8888 or [::1]:8888")


def _lease(text: str, identity: str | None) -> Lease:
    return Lease(
        *parse_object("--lease", text, "snugfit/snugfit"), identity or socket.gethostname()
    )


def parse_object(flag: str, text: str, example: str) -> tuple[str, str]:
    if match := re.fullmatch(r"([a-z0-9-]+)/([a-z0-9][a-z0-9.-]*)", text):
        return match[1], match[2]
    raise InputError(f"{flag} {text!r} is not NAMESPACE/NAME, such as {example}")


COMMANDS: list[click.Command] = [serve, scheduler_config, gatekeeper, explain, release, record]
