"""What proves who we are, kept fresh. No error here quotes a secret, or what may be one."""

import math
import re
import time
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

from kubernetes import client, config

from extender.kube.client.exec_plugin import run_plugin
from extender.kube.client.kubeconfig_file import Cluster, Plugin, User
from policies.core.errors import InputError

PROVIDER_LIFETIME = 60  # Seconds. The client renews such a token five minutes before its end.


@dataclass(frozen=True, repr=False)
class Credential:
    authorization: str = ""  # The header's value.
    certificate: bytes = b""
    key: bytes = b""
    expires: float = field(default=0, compare=False)  # By default it is read anew for every call.


class Credentials:
    """Tokens and certificates rotate under a process that runs for months."""

    def __init__(self, user: User, cluster: Cluster) -> None:
        self._lock = Lock()
        self._fetch: Callable[[], Credential] = partial(self._reread, user)
        self._held = _from_files(user)
        if user.auth_provider and not self._held.authorization:
            self._fetch = partial(_from_provider, user)
        elif user.exec and self._held == Credential():
            self._fetch = partial(_from_plugin, user.exec, cluster)

    def current(self) -> Credential:
        with self._lock:
            if time.time() >= self._held.expires:
                self._held = self._fetch()
            return self._held

    def renew(self, refused: Credential) -> Credential:
        """Of the threads that were refused together, only the first runs the plugin."""
        with self._lock:
            if self._held is refused:
                self._held = self._fetch()
            return self._held

    def _reread(self, user: User) -> Credential:
        with suppress(InputError):  # A file that is being replaced is missing or empty.
            return _from_files(user)
        return self._held


def read_named_file(setting: str, path: str) -> bytes:
    """An error leaves the path out, since the secret itself is easily pasted in its place."""
    try:
        content = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "that is no path")
        raise InputError(f"cannot read the file that {setting} names: {cause}") from None
    if not content.strip():
        raise InputError(f"the file that {setting} names is empty")
    return content


def _from_files(user: User) -> Credential:
    certificate, key = user.client_certificate_data, user.client_key_data
    if user.client_certificate and not certificate:
        certificate = read_named_file("client-certificate", user.client_certificate)
    if certificate and user.client_key and not key:
        key = read_named_file("client-key", user.client_key)
    return Credential(_authorization(user), certificate, key if certificate else b"")


def _authorization(user: User) -> str:
    if user.token_file:
        try:
            token = read_named_file("tokenFile", user.token_file).decode(errors="replace")
            return _bearer(token, "the token in tokenFile")
        except InputError:
            if not user.token:
                raise
    if user.token:
        return _bearer(user.token, "the token")
    if user.username:
        return "Basic " + b64encode(f"{user.username}:{user.password}".encode()).decode()
    return ""


def _from_plugin(plugin: Plugin, cluster: Cluster) -> Credential:
    status = run_plugin(plugin, cluster)
    return Credential(
        _bearer(status.token, f"the token from {plugin.command}") if status.token else "",
        (status.client_certificate_data or "").encode(),
        (status.client_key_data or "").encode(),
        status.expiration_timestamp.timestamp() if status.expiration_timestamp else math.inf,
    )


def _from_provider(user: User) -> Credential:
    """The Python client speaks OIDC. It writes renewed tokens into `user.auth_provider`."""
    settings = client.Configuration()
    alone: dict[str, Any] = {
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
        "clusters": [{"name": "it", "cluster": {}}],
        "users": [{"name": "it", "user": {"auth-provider": user.auth_provider}}],
    }
    try:
        config.load_kube_config_from_dict(alone, "it", settings, persist_config=False)
        (header,) = set(settings.api_key.values())
    except Exception:  # It lets errors of all types through, and their words may hold a token.
        raise InputError("the auth-provider gave no token; log in again with kubectl") from None
    token = _bearer(header.removeprefix("Bearer "), "the auth-provider's token")
    files = _from_files(user)
    return Credential(token, files.certificate, files.key, time.time() + PROVIDER_LIFETIME)


def _bearer(token: str, source: str) -> str:
    """http.client would refuse a bad one too, but by printing it."""
    if not re.fullmatch(r"[ -~]+", token.strip()):
        raise InputError(f"{source} is not one line of printable ASCII")
    return f"Bearer {token.strip()}"
