"""One kubeconfig file. It holds secrets, so no error here quotes it."""

import json
import os
from collections import Counter
from contextlib import suppress
from typing import Any

import msgspec
import yaml
from msgspec import Struct, field

from policies.core.errors import InputError


class Extension(Struct):
    name: str = ""
    extension: Any = None


class Cluster(Struct, rename="kebab", omit_defaults=True):
    server: str = ""
    certificate_authority: str = ""
    certificate_authority_data: bytes = b""
    insecure_skip_tls_verify: bool = False
    tls_server_name: str = ""
    proxy_url: str = ""
    extensions: tuple[Extension, ...] = ()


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


class User(Struct, rename="kebab"):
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


class Context(Struct):
    cluster: str = ""
    user: str = ""
    namespace: str = ""


class NamedCluster(Struct):
    name: str = ""
    cluster: Cluster = field(default_factory=Cluster)


class NamedUser(Struct):
    name: str = ""
    user: User = field(default_factory=User)


class NamedContext(Struct):
    name: str = ""
    context: Context = field(default_factory=Context)


class Kubeconfig(Struct, rename="kebab"):
    current_context: str = ""
    clusters: tuple[NamedCluster, ...] = ()
    users: tuple[NamedUser, ...] = ()
    contexts: tuple[NamedContext, ...] = ()


class _Loader(yaml.SafeLoader):
    """To kubectl, a date is a string."""


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_kubeconfig(path: str) -> Kubeconfig:
    """The paths in it come back absolute."""
    try:
        with open(path, "rb") as file:
            config = msgspec.convert(_tidy(_parse(file.read())) or {}, Kubeconfig)
        _check_names(config)
    except OSError as error:
        cause = error.strerror
    except (msgspec.ValidationError, InputError) as error:
        cause = str(error)
    else:
        _anchor_paths(config, os.path.dirname(os.path.abspath(path)))
        return config
    # A CI variable often holds the file's text, where its path was meant.
    shown = path if len(path) < 256 and not {*path} & {*"\n{"} else "the kubeconfig"
    raise InputError(f"cannot load {shown}: {cause}. Name a working file with --kubeconfig")


def _parse(text: bytes) -> Any:
    with suppress(ValueError, RecursionError):  # JSON may be indented with tabs, and YAML not.
        return json.loads(text)
    try:
        return next(yaml.load_all(text, _Loader), None)
    except Exception as error:  # Its constructors let errors of all types through.
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError(f"it is not YAML{place}") from None


def _tidy(value: Any, key: Any = "", depth: int = 8) -> Any:
    """To kubectl, a null is a field that is not set, and base64 may span lines."""
    if depth and isinstance(value, dict):
        present = {name: each for name, each in value.items() if each is not None}
        return {name: _tidy(each, name, depth - 1) for name, each in present.items()}
    if depth and isinstance(value, list):
        return [_tidy(each, key, depth - 1) for each in value]
    if isinstance(value, str) and str(key).endswith("-data"):
        return "".join(value.split())
    return value


def _check_names(config: Kubeconfig) -> None:
    for section in ("clusters", "users", "contexts"):
        for name, count in Counter(entry.name for entry in getattr(config, section)).items():
            if count > 1:
                raise InputError(f"{count} of its {section} are named {name!r}")


def _anchor_paths(config: Kubeconfig, folder: str) -> None:
    def anchored(path: str) -> str:
        return path and os.path.normpath(os.path.join(folder, path))

    for cluster in (entry.cluster for entry in config.clusters):
        cluster.certificate_authority = anchored(cluster.certificate_authority)
    for user in (entry.user for entry in config.users):
        user.token_file = anchored(user.token_file)
        user.client_certificate = anchored(user.client_certificate)
        user.client_key = anchored(user.client_key)
        if user.exec and os.sep in user.exec.command:  # A bare name is sought on the PATH.
            user.exec.command = anchored(user.exec.command)
