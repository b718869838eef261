"""Choose from the kubeconfig files the cluster and the user that kubectl would choose.

The `kubernetes` package merges files by other rules: it obeys the last current context, and fails
on an empty file. Its errors also quote the files, which hold secrets. No error here does.
"""

import json
import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import yaml
from kubernetes import client, config
from kubernetes.config.incluster_config import SERVICE_TOKEN_FILENAME
from msgspec import Struct, field
from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from policies.core.errors import InputError
from snugfit_common.wording import some


class ClusterConfig(Struct, rename="kebab", omit_defaults=True):
    server: str = ""
    certificate_authority: str = ""
    certificate_authority_data: bytes = b""
    insecure_skip_tls_verify: bool = False
    tls_server_name: str = ""
    proxy_url: str = ""
    extensions: tuple[dict[str, Any], ...] = ()


class Variable(Struct):
    name: str
    value: str = ""


class Plugin(Struct, rename="camel"):
    command: str
    api_version: str
    args: tuple[str, ...] = ()
    env: tuple[Variable, ...] = ()
    install_hint: str = ""
    provide_cluster_info: bool = False
    interactive_mode: str = "IfAvailable"


class UserConfig(Struct, rename="kebab"):
    token: str = ""
    token_file: str = field(default="", name="tokenFile")
    username: str = ""
    password: str = ""
    client_certificate: str = ""
    client_certificate_data: bytes = b""
    client_key: str = ""
    client_key_data: bytes = b""
    exec: Plugin | None = None
    auth_provider: dict[str, Any] | None = None
    as_user: str = field(default="", name="as")
    as_uid: str = ""
    as_groups: tuple[str, ...] = ()
    as_user_extra: dict[str, list[str]] = field(default_factory=dict)


class _Context(Struct):
    cluster: str = ""
    user: str = ""
    namespace: str = ""


class _Named(Struct):
    """An item of any of a file's three lists has a name, and the one field that is that list's."""

    name: str = ""
    cluster: ClusterConfig = field(default_factory=ClusterConfig)
    user: UserConfig = field(default_factory=UserConfig)
    context: _Context = field(default_factory=_Context)


class Kubeconfig(Struct, rename="kebab"):
    current_context: str = ""
    clusters: tuple[_Named, ...] = ()
    users: tuple[_Named, ...] = ()
    contexts: tuple[_Named, ...] = ()


@dataclass(repr=False)
class Access:
    """An access says which server to reach, as whom, and where that choice came from."""

    server: str
    cluster: ClusterConfig
    user: UserConfig
    namespace: str
    origin: str


def find_access(kubeconfig: str | None = None, context: str | None = None) -> Access:
    files = _read_files(kubeconfig)
    # The first file to define a name wins, whole. So does the first to set a current context.
    contexts = {each.name: each.context for file in files[::-1] for each in file.contexts}
    clusters = {each.name: each.cluster for file in files[::-1] for each in file.clusters}
    users = {each.name: each.user for file in files[::-1] for each in file.users}
    name = context or next((file.current_context for file in files if file.current_context), "")
    if name and name not in contexts:
        others = f"it has {some(sorted(contexts))}" if contexts else "it has none"
        raise InputError(f"the kubeconfig has no context {name!r}; {others}")

    chosen = contexts.get(name, _Context())
    account = _service_account(is_needed=not chosen.cluster)
    namespace = chosen.namespace or (account and account.namespace) or "default"
    if chosen.cluster:
        cluster = clusters.get(chosen.cluster, ClusterConfig())
        user = users.get(chosen.user, UserConfig())
        server = _server_url(chosen.cluster, cluster, user)
        return Access(server, cluster, user, namespace, f"context {name}")
    if account:
        account.namespace = namespace
        return account
    raise InputError(
        "no kubeconfig selects a cluster, and this is not a pod with a service account. "
        "Name a file with --kubeconfig, or a context with --context"
    )


def read_kubeconfig(path: str) -> Kubeconfig:
    """Read one file, and make the paths in it absolute."""
    try:
        with open(path, "rb") as file:
            found = msgspec.convert(_tidy(_parse(file.read())) or {}, Kubeconfig)
        _check_names(found)
    except OSError as error:
        cause = error.strerror
    except (msgspec.ValidationError, InputError) as error:
        cause = str(error)
    else:
        _anchor_paths(found, os.path.dirname(os.path.abspath(path)))
        return found
    # A CI variable often holds the file's text, where its path was meant.
    shown = path if len(path) < 256 and not {*path} & {*"\n{"} else "the kubeconfig"
    raise InputError(f"cannot load {shown}: {cause}. Name a working file with --kubeconfig")


def _service_account(is_needed: bool) -> Access | None:
    """Return the access of the pod that we run in, if this is a pod with a service account."""
    settings, namespace = client.Configuration(), os.getenv("POD_NAMESPACE", "")
    try:
        config.load_incluster_config(settings)
    except (config.ConfigException, OSError, UnicodeError) as error:
        is_in_a_pod = os.getenv("KUBERNETES_SERVICE_HOST") and Path(SERVICE_TOKEN_FILENAME).exists()
        if is_needed and is_in_a_pod:
            cause = "Its token is not text." if isinstance(error, UnicodeError) else error
            raise InputError(f"cannot use the pod's service account: {cause}") from None
        return None
    with suppress(OSError):
        namespace = namespace or Path(SERVICE_TOKEN_FILENAME).with_name("namespace").read_text()
    cluster = ClusterConfig(settings.host, certificate_authority=settings.ssl_ca_cert)
    user = UserConfig(token_file=SERVICE_TOKEN_FILENAME)
    return Access(settings.host, cluster, user, namespace.strip(), "the pod's service account")


def _read_files(kubeconfig: str | None) -> list[Kubeconfig]:
    if kubeconfig:
        return [read_kubeconfig(os.path.expanduser(kubeconfig))]
    listed = os.environ.get("KUBECONFIG")
    paths = listed.split(os.pathsep) if listed else [os.path.expanduser("~/.kube/config")]
    return [read_kubeconfig(path) for path in paths if not _is_missing(path)]


def _is_missing(path: str) -> bool:
    """A file that we may not look at is not missing: to skip it would be to obey the next one."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _server_url(name: str, cluster: ClusterConfig, user: UserConfig) -> str:
    with suppress(LocationParseError):
        authority = cluster.certificate_authority or cluster.certificate_authority_data
        certificate = user.client_certificate or user.client_certificate_data
        scheme = "https" if authority or certificate or cluster.insecure_skip_tls_verify else "http"
        url = parse_url(
            cluster.server if "://" in cluster.server else f"{scheme}://{cluster.server}"
        )
        if url.host and url.scheme in ("http", "https"):
            return f"{url.scheme}://{url.netloc}{url.path or ''}".rstrip("/")
    raise InputError(f"the kubeconfig gives the cluster {name!r} no server like https://HOST:PORT")


class _KubeconfigLoader(yaml.SafeLoader):
    """This loader keeps a date as text, as kubectl does."""


_KubeconfigLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def _parse(text: bytes) -> Any:
    with suppress(ValueError, RecursionError):  # JSON may be indented with tabs, and YAML may not.
        return json.loads(text)
    try:
        return next(yaml.load_all(text, _KubeconfigLoader), None)
    except Exception as error:  # PyYAML's constructors let errors of all types through.
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError(f"it is not YAML{place}") from None


def _tidy(value: Any, key: Any = "", depth: int = 8) -> Any:
    """Drop the fields that are null and join base64 that spans lines, as kubectl does."""
    if depth and isinstance(value, dict):
        present = {name: each for name, each in value.items() if each is not None}
        return {name: _tidy(each, name, depth - 1) for name, each in present.items()}
    if depth and isinstance(value, list):
        return [_tidy(each, key, depth - 1) for each in value]
    if isinstance(value, str) and str(key).endswith("-data"):
        return "".join(value.split())
    return value


def _check_names(file: Kubeconfig) -> None:
    for section in ("clusters", "users", "contexts"):
        for name, count in Counter(entry.name for entry in getattr(file, section)).items():
            if count > 1:
                raise InputError(f"{count} of its {section} are named {name!r}")


def _anchor_paths(file: Kubeconfig, folder: str) -> None:
    def anchored(path: str) -> str:
        return path and os.path.normpath(os.path.join(folder, path))

    for cluster in (entry.cluster for entry in file.clusters):
        cluster.certificate_authority = anchored(cluster.certificate_authority)
    for user in (entry.user for entry in file.users):
        user.token_file = anchored(user.token_file)
        user.client_certificate = anchored(user.client_certificate)
        user.client_key = anchored(user.client_key)
        if user.exec and os.sep in user.exec.command:  # A bare name is sought on the PATH.
            user.exec.command = anchored(user.exec.command)
