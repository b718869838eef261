"""The Kubernetes API, through the `kubernetes` client but without its slow model classes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import msgspec
from kubernetes import client, config
from urllib3 import HTTPResponse, Timeout
from urllib3.exceptions import HTTPError

from extender.kube.decoding import decode_shallow
from extender.kube.schema import Page, Status
from policies.core.errors import InputError

PAGE_SIZE = 500
CONNECT_TIMEOUT = 5  # Seconds, as are the rest.
READ_TIMEOUT = 30
WATCH_TIMEOUT = 25  # The server ends a watch then, so one that outlasts READ_TIMEOUT is dead.

Lister = Callable[..., HTTPResponse]  # One of the client's `list_*` methods.


class ApiError(Exception):
    """`status` is 0 if no answer came."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{status} {message}" if status else message)
        self.status = status


class Api:
    def __init__(self, kubeconfig: str | None = None, context: str | None = None) -> None:
        """Without a file: the pod's service account, or else kubectl's own configuration."""
        settings = client.Configuration()
        try:
            if not (kubeconfig or context) and "KUBERNETES_SERVICE_HOST" in os.environ:
                config.load_incluster_config(client_configuration=settings)  # Rereads its token.
            else:
                context = context or config.list_kube_config_contexts(kubeconfig)[1]["name"]
                config.load_kube_config(kubeconfig, context, settings, persist_config=False)
        except Exception as error:  # The loader lets YAML, type and key errors through.
            raise InputError(
                f"cannot load {kubeconfig or 'a Kubernetes configuration'}: {error}. "
                "Name a working file with --kubeconfig"
            ) from None
        settings.retries = False  # Each caller knows best when to try again.
        settings.connection_pool_maxsize = 16
        self.host: str = settings.host
        self.title = f"{self.host} (context {context})" if context else self.host
        self._client = client.ApiClient(settings)
        self._core = client.CoreV1Api(self._client)
        self.pods: Lister = self._core.list_pod_for_all_namespaces
        self.nodes: Lister = self._core.list_node

    def lister(self, path: str) -> Lister:
        """Lists and watches any collection, such as /apis/batch/v1/jobs."""

        def get(_preload_content: bool, _request_timeout: Any, **options: Any) -> HTTPResponse:
            query = {_camel(name): value for name, value in options.items() if value is not None}
            auth = self._client.configuration.auth_settings().values()
            response: HTTPResponse = self._client.rest_client.pool_manager.request(
                "GET",
                self.host + path,
                fields=query,
                headers={each["key"]: each["value"] for each in auth},
                preload_content=_preload_content,
                timeout=Timeout(connect=_request_timeout[0], read=_request_timeout[1]),
            )
            return response

        return get

    def create_event(self, namespace: str, body: dict[str, Any]) -> None:
        read(self._core.create_namespaced_event, namespace, body)

    def patch_event(self, namespace: str, name: str, patch: dict[str, Any]) -> None:
        merge = "application/strategic-merge-patch+json"
        read(self._core.patch_namespaced_event, name, namespace, patch, _content_type=merge)

    def lease(self, namespace: str, name: str) -> Lister:
        leases = client.CoordinationV1Api(self._client).list_namespaced_lease
        return partial(leases, namespace, field_selector=f"metadata.name={name}")

    def patch_pod(self, namespace: str, name: str, patch: dict[str, Any]) -> None:
        merge = "application/strategic-merge-patch+json"
        read(self._core.patch_namespaced_pod, name, namespace, patch, _content_type=merge)

    def delete_admission_policy(self, name: str) -> None:
        # By its path, because older clients have no class for it.
        delete = client.CustomObjectsApi(self._client).delete_cluster_custom_object
        read(delete, "admissionregistration.k8s.io", "v1", "mutatingadmissionpolicies", name)


def current_context(kubeconfig: str) -> str:
    try:
        return str(config.list_kube_config_contexts(kubeconfig)[1]["name"])
    except Exception as error:
        raise InputError(f"cannot load {kubeconfig}: {error}") from None


def pages(lister: Lister) -> Iterator[Page]:
    token = None
    while token != "":
        body = read(lister, limit=PAGE_SIZE, _continue=token)
        with _as_api_error():
            page = decode_shallow(body, Page)
        token = page.metadata.next
        yield page


class Stream:
    """One watch request. Iterating gives its lines, in the batches in which they come."""

    def __init__(self, lister: Lister, version: str) -> None:
        self._response = _open(
            lister,
            watch=True,
            resource_version=version,
            allow_watch_bookmarks=True,
            timeout_seconds=WATCH_TIMEOUT,
        )

    def __iter__(self) -> Iterator[list[bytes]]:
        rest = b""
        try:
            with _as_api_error():
                while chunk := self._response.read1(1 << 16):
                    *lines, rest = (rest + chunk).split(b"\n")
                    yield [line for line in lines if line.strip()]
        finally:
            self._response.close()

    def interrupt(self) -> None:
        """End the iteration, from another thread."""
        with suppress(OSError, ValueError, RuntimeError):  # It has ended already.
            self._response.shutdown()


def read(method: Callable[..., HTTPResponse], *arguments: Any, **options: Any) -> bytes:
    response = _open(method, *arguments, **options)
    with _as_api_error():
        return response.data


def _open(method: Callable[..., HTTPResponse], *arguments: Any, **options: Any) -> HTTPResponse:
    with _as_api_error():
        timeouts = CONNECT_TIMEOUT, READ_TIMEOUT
        response = method(*arguments, _preload_content=False, _request_timeout=timeouts, **options)
        if response.status >= 300:
            raise ApiError(response.status, _message(response.data))
        return response


def _camel(name: str) -> str:
    first, *rest = name.strip("_").split("_")
    return first + "".join(word.title() for word in rest)


def _message(body: bytes | str | None) -> str:
    try:
        return msgspec.json.decode(body or b"", type=Status).message
    except msgspec.DecodeError:
        return str(body)[:200]


@contextmanager
def _as_api_error() -> Iterator[None]:
    try:
        yield
    except client.ApiException as error:
        message = _message(error.body) if error.body else str(error.reason)
        raise ApiError(error.status or 0, message) from error
    except (HTTPError, OSError, msgspec.DecodeError) as error:
        raise ApiError(0, str(error)) from error
