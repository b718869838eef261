"""Load credentials with the `kubernetes` package, and load them again when they rotate.

Left to itself, the package never rereads a file. It also hides a plugin's prompts, and goes on with
no credentials if the plugin fails. So its loader is given the files' contents and the plugin's
answer. No error here quotes a secret, or what may be one.
"""

import math
import os
import re
import shutil
import ssl
import subprocess
import time
from base64 import b64encode
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import msgspec
from kubernetes import client, config

from extender.kube.client.kubeconfig import ClusterConfig, Plugin, UserConfig
from policies.core.errors import InputError

PROVIDER_LIFETIME = 60  # Seconds. The package renews such a token five minutes before its end.
PLUGIN_TIMEOUT = 300  # Seconds, which is enough to log in with a browser. Every call waits.

_PLUGIN_EXTENSION = "client.authentication.k8s.io/exec"
_AUTHORITY, _TOKEN = "certificate-authority", "tokenFile"
_CERTIFICATE, _KEY = "client-certificate", "client-key"
_ROTATE_TOGETHER = [_AUTHORITY], [_TOKEN], [_CERTIFICATE, _KEY]


@dataclass(frozen=True, repr=False)
class Credential:
    """A credential proves who we are, and its TLS context also checks who the server is."""

    authorization: str  # This is the header's value, or empty.
    certificate: bytes
    tls: ssl.SSLContext | None = field(compare=False)
    expires: float = field(compare=False)


class Credentials:
    """This keeps a credential fresh, since tokens, certificates and roots of trust all rotate."""

    def __init__(self, cluster: ClusterConfig, user: UserConfig, uses_tls: bool) -> None:
        self._cluster, self._user, self._uses_tls = cluster, user, uses_tls
        self._lock = Lock()
        self._tls: tuple[tuple[bytes, ...], ssl.SSLContext | None] = (), None
        contents = {
            _AUTHORITY: cluster.certificate_authority_data,
            _CERTIFICATE: user.client_certificate_data,
            _KEY: user.client_key_data,
        }
        paths = {
            _AUTHORITY: cluster.certificate_authority if uses_tls else "",
            _CERTIFICATE: user.client_certificate,
            _KEY: user.client_key if user.client_certificate or contents[_CERTIFICATE] else "",
            _TOKEN: user.token_file,
        }
        self._paths = {
            name: path for name, path in paths.items() if path and not contents.get(name)
        }
        for name, path in self._paths.items():
            try:
                contents[name] = _read_file(name, path)
            except InputError:
                if not (name == _TOKEN and user.token):
                    raise
        self._load(contents)

    def current(self, refused: Credential | None = None) -> Credential:
        """Return the credential for the next request, renewed if it is the one that was refused.

        So threads that were refused together share one run of a plugin.
        """
        with self._lock:
            # A file that is being replaced is missing, empty or cut short. Its last content serves.
            for names in _ROTATE_TOGETHER:
                with suppress(InputError):
                    read = {n: _read_file(n, self._paths[n]) for n in names if n in self._paths}
                    if not read.items() <= self._contents.items():
                        self._load(self._contents | read)
            if self.held is refused or time.time() >= self.held.expires:
                self._load(self._contents)
            return self.held

    def _load(self, contents: dict[str, bytes]) -> None:
        """Make the credential, given what the kubeconfig holds or names for each setting."""
        cluster = msgspec.structs.replace(
            self._cluster, certificate_authority="", certificate_authority_data=contents[_AUTHORITY]
        )
        tls = _tls_context(cluster) if self._uses_tls else None
        user, certificate, key = self._user, contents[_CERTIFICATE], contents[_KEY]
        login: dict[str, Any] = {}
        expires = math.inf
        # This is kubectl's order. The package would put an auth-provider first.
        if token := contents.get(_TOKEN, b"").decode() or user.token:
            login["token"] = _checked_token(token, "the token")
        elif user.username:
            login = {"username": as_utf8(user.username), "password": as_utf8(user.password)}
        elif user.auth_provider:  # The package writes a renewed token into this very dict.
            login["auth-provider"], expires = user.auth_provider, time.time() + PROVIDER_LIFETIME
        elif user.exec and not certificate:
            said = _run_plugin(user.exec, cluster)
            if said.token:
                login["token"] = _checked_token(said.token, f"the token from {user.exec.command}")
            certificate = (said.client_certificate_data or "").encode()
            key = (said.client_key_data or "").encode()
            if said.expiration_timestamp:
                expires = said.expiration_timestamp.timestamp()
        if certificate and tls:
            login[f"{_CERTIFICATE}-data"] = b64encode(certificate)
            login[f"{_KEY}-data"] = b64encode(key)
        header, made_from = _log_in(login, tls), (contents[_AUTHORITY], certificate, key)
        if made_from != self._tls[0]:  # A new context costs every open connection.
            self._tls = made_from, tls
        self.held = Credential(header, certificate, self._tls[1], expires)
        self._contents = contents


def as_utf8(text: str) -> str:
    """Return text that a header, which is encoded as Latin-1, carries as this text's UTF-8."""
    return text.encode().decode("latin-1")


def _log_in(user: dict[str, Any], tls: ssl.SSLContext | None) -> str:
    """Have the package load a user. Return its header, and add its certificate to `tls`."""
    settings = client.Configuration()
    kubeconfig = {
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
        "clusters": [{"name": "it", "cluster": {"server": "https://"}}],
        "users": [{"name": "it", "user": user}],
    }
    # The package puts the key in a file, which it would leave behind if we were killed.
    with TemporaryDirectory() if f"{_KEY}-data" in user else nullcontext() as folder:
        # An auth-provider fails with errors of all types, whose words may hold a token.
        with suppress(Exception) if "auth-provider" in user else nullcontext():
            config.load_kube_config_from_dict(kubeconfig, "it", settings, False, folder)
        if tls and settings.cert_file:
            try:
                tls.load_cert_chain(settings.cert_file, settings.key_file, password="")
            except ssl.SSLError:
                raise InputError("the client's certificate and key are not a PEM pair") from None
    header: str = next(iter(settings.api_key.values()), "")
    if "auth-provider" in user and not _is_one_line(header):
        raise InputError("the auth-provider gave no token; log in again with kubectl")
    return header


def _tls_context(cluster: ClusterConfig) -> ssl.SSLContext:
    """Make our own context. From Python 3.13 the default refuses older EKS and GKE certificates."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Go trusts an authority that is no root.
    if cluster.insecure_skip_tls_verify:
        if cluster.certificate_authority_data:
            raise InputError(
                f"a cluster cannot have both a {_AUTHORITY} and insecure-skip-tls-verify"
            )
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    elif authority := cluster.certificate_authority_data:
        try:
            tls.load_verify_locations(cadata=authority.decode("ascii", errors="ignore"))
        except (ssl.SSLError, ValueError):
            raise InputError(f"the {_AUTHORITY} is not a PEM certificate") from None
    else:
        tls.load_default_certs()
    return tls


def _read_file(setting: str, path: str) -> bytes:
    """Read the file that a setting names. An error omits the path, which may be a pasted secret."""
    try:
        with open(path, "rb", buffering=0) as file:
            content = file.read()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "that is no path")
        raise InputError(f"cannot read the file that {setting} names: {cause}") from None
    if not content.strip():
        raise InputError(f"the file that {setting} names is empty")
    if setting == _TOKEN:
        return _checked_token(content.decode(errors="replace"), f"the token in {_TOKEN}").encode()
    return content


def _checked_token(token: str, source: str) -> str:
    """Return the token without the space around it. http.client would print one that it refuses."""
    if not _is_one_line(token.strip()):
        raise InputError(f"{source} is not one line of printable ASCII")
    return token.strip()


def _is_one_line(text: str) -> bool:
    return bool(re.fullmatch(r"[ -~]+", text))


class _PluginStatus(msgspec.Struct, rename="camel"):
    token: str | None = None
    client_certificate_data: str | None = None
    client_key_data: str | None = None
    expiration_timestamp: datetime | None = None


class _ExecCredential(msgspec.Struct):
    status: _PluginStatus


def _run_plugin(plugin: Plugin, cluster: ClusterConfig) -> _PluginStatus:
    """Run a plugin such as `aws eks get-token`. Its stderr is the user's, and its stdout secret."""
    name = f"the credential plugin {plugin.command}"
    interactive = plugin.interactive_mode != "Never" and os.isatty(0)
    if plugin.interactive_mode == "Always" and not interactive:
        raise InputError(f"{name} needs a terminal, and standard input is not one")
    try:
        done = subprocess.run(
            [shutil.which(plugin.command) or plugin.command, *plugin.args],
            env=_plugin_environment(plugin, cluster, interactive),
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            timeout=PLUGIN_TIMEOUT,
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot run {name}: {cause}. {plugin.install_hint}".strip()) from None
    except subprocess.TimeoutExpired:
        raise InputError(f"{name} gave no answer in {PLUGIN_TIMEOUT} s") from None
    if done.returncode:
        raise InputError(f"{name} failed with exit code {done.returncode}")
    try:
        status = msgspec.json.decode(done.stdout, type=_ExecCredential).status
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InputError(f"{name} did not print an ExecCredential") from None
    if not (status.token or (status.client_certificate_data and status.client_key_data)):
        raise InputError(f"{name} gave neither a token nor a certificate with its key")
    return status


def _plugin_environment(
    plugin: Plugin, cluster: ClusterConfig, interactive: bool
) -> dict[str, str]:
    spec: dict[str, Any] = {"interactive": interactive}
    if plugin.provide_cluster_info:
        told = msgspec.to_builtins(cluster)
        ours = (e for e in told.pop("extensions", ()) if e.get("name") == _PLUGIN_EXTENSION)
        spec["cluster"] = told | {"config": next((e.get("extension") for e in ours), None)}
    request = {"kind": "ExecCredential", "apiVersion": plugin.api_version, "spec": spec}
    variables = os.environ | {variable.name: variable.value for variable in plugin.env}
    return variables | {"KUBERNETES_EXEC_INFO": msgspec.json.encode(request).decode()}
