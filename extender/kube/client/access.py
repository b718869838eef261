"""Which cluster to reach, and as whom: what kubectl would choose, by client-go's rules.

The Python client's loader has rules of its own. Of several files, it obeys the last.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from extender.kube.client.kubeconfig_file import Cluster, Context, Kubeconfig, User, read_kubeconfig
from policies.core.errors import InputError
from snugfit_common.wording import some

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")


@dataclass
class Access:
    server: str
    cluster: Cluster = field(repr=False)
    user: User = field(repr=False)
    namespace: str
    origin: str

    @property
    def title(self) -> str:
        return f"{self.server} ({self.origin})"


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

    chosen = contexts.get(name, Context())
    namespace = chosen.namespace or _pods_namespace() or "default"
    if chosen.cluster:
        cluster, user = clusters.get(chosen.cluster, Cluster()), users.get(chosen.user, User())
        origin = f"context {name}"
    elif _in_a_pod():
        cluster, user = _pods_cluster(), User(token_file=str(ACCOUNT / "token"))
        origin = "the pod's service account"
    else:
        raise InputError(
            "no kubeconfig selects a cluster, and this is not a pod with a service account. "
            "Name a file with --kubeconfig, or a context with --context"
        )
    return Access(_server(chosen.cluster, cluster, user), cluster, user, namespace, origin)


def _read_files(kubeconfig: str | None) -> list[Kubeconfig]:
    if kubeconfig:
        return [read_kubeconfig(os.path.expanduser(kubeconfig))]
    listed = os.environ.get("KUBECONFIG")
    paths = listed.split(os.pathsep) if listed else [os.path.expanduser("~/.kube/config")]
    return [read_kubeconfig(path) for path in paths if not _is_missing(path)]


def _is_missing(path: str) -> bool:
    """One that we may not look at is not: to skip it would be to obey the next file."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _server(name: str, cluster: Cluster, user: User) -> str:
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


def _in_a_pod() -> bool:
    host, port = os.getenv("KUBERNETES_SERVICE_HOST"), os.getenv("KUBERNETES_SERVICE_PORT")
    return bool(host and port) and os.path.isfile(ACCOUNT / "token")


def _pods_cluster() -> Cluster:
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"]
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    return Cluster(server, certificate_authority=str(ACCOUNT / "ca.crt"))


def _pods_namespace() -> str:
    if _in_a_pod():
        with suppress(OSError):
            return os.getenv("POD_NAMESPACE") or (ACCOUNT / "namespace").read_text().strip()
    return ""
