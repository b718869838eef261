"""Runs a kubeconfig's credential plugin, such as `aws eks get-token`, as kubectl does."""

import os
import shutil
import subprocess
from datetime import datetime
from typing import Any

import msgspec

from extender.kube.client.kubeconfig_file import Cluster, Plugin
from policies.core.errors import InputError

TIMEOUT = 300  # Seconds: enough to log in with a browser. Every call waits for the plugin.
EXTENSION = "client.authentication.k8s.io/exec"


class PluginStatus(msgspec.Struct, rename="camel"):
    token: str | None = None
    client_certificate_data: str | None = None
    client_key_data: str | None = None
    expiration_timestamp: datetime | None = None


class _ExecCredential(msgspec.Struct):
    status: PluginStatus


def run_plugin(plugin: Plugin, cluster: Cluster) -> PluginStatus:
    """Its stderr is the user's to read. Its stdout is secret, whatever is wrong with it."""
    name = f"the credential plugin {plugin.command}"
    interactive = plugin.interactive_mode != "Never" and os.isatty(0)
    if plugin.interactive_mode == "Always" and not interactive:
        raise InputError(f"{name} needs a terminal, and standard input is not one")
    try:
        done = subprocess.run(
            [shutil.which(plugin.command) or plugin.command, *plugin.args],
            env=_environment(plugin, cluster, interactive),
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            timeout=TIMEOUT,
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot run {name}: {cause}. {plugin.install_hint}".strip()) from None
    except subprocess.TimeoutExpired:
        raise InputError(f"{name} gave no answer in {TIMEOUT} s") from None
    if done.returncode:
        raise InputError(f"{name} failed with exit code {done.returncode}")
    try:
        status = msgspec.json.decode(done.stdout, type=_ExecCredential).status
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InputError(f"{name} did not print an ExecCredential") from None
    if not (status.token or (status.client_certificate_data and status.client_key_data)):
        raise InputError(f"{name} gave neither a token nor a certificate with its key")
    return status


def _environment(plugin: Plugin, cluster: Cluster, interactive: bool) -> dict[str, str]:
    spec: dict[str, Any] = {"interactive": interactive}
    if plugin.provide_cluster_info:
        config = next((e.extension for e in cluster.extensions if e.name == EXTENSION), None)
        told = msgspec.structs.replace(cluster, certificate_authority="", extensions=())
        spec["cluster"] = msgspec.to_builtins(told) | {"config": config}
    request = {"kind": "ExecCredential", "apiVersion": plugin.api_version, "spec": spec}
    variables = os.environ | {variable.name: variable.value for variable in plugin.env}
    return variables | {"KUBERNETES_EXEC_INFO": msgspec.json.encode(request).decode()}
