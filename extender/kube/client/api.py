"""Call the Kubernetes API through the `kubernetes` package, without its slow model classes."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import msgspec
from kubernetes import client
from urllib3 import HTTPResponse, Retry, Timeout
from urllib3.exceptions import HTTPError

from extender.kube.client.kubeconfig import find_access
from extender.kube.client.transport import Transport
from extender.kube.objects.kinds import decode_shallow
from extender.kube.schema import ListPage, Metadata, Status
from policies.core.errors import InputError
from snugfit_common.wording import excerpt

PAGE_SIZE = 500
CONNECT_TIMEOUT = 5  # These times are in seconds.
READ_TIMEOUT = 30
WATCH_TIMEOUT = 25  # The server ends a watch then, so one that outlasts READ_TIMEOUT is dead.
LONGEST_RETRY_AFTER = 60
RETRIES = 10  # A call that is told to come back later does so this often, as in client-go.
TOO_MANY_REQUESTS = 429
MERGE = "application/strategic-merge-patch+json"

Lister = Callable[..., HTTPResponse]  # A lister is one of the package's `list_*` methods.
T = TypeVar("T")


class ApiError(Exception):
    """A call failed.

    `status` is 0 if no answer came. `retry_after` is how long the server asks us to wait.
    """

    def __init__(self, status: int, message: str, retry_after: float | None = None) -> None:
        message = excerpt(message)  # A policy or a webhook may say anything, at any length.
        super().__init__(f"{status} {message}" if status else message)
        self.status = status
        self.retry_after = retry_after and min(retry_after, LONGEST_RETRY_AFTER)


class ConfigMapObject(msgspec.Struct, rename="camel"):
    metadata: Metadata
    data: dict[str, str] = {}
    binary_data: dict[str, bytes] = {}


class Api:
    def __init__(self, kubeconfig: str | None = None, context: str | None = None) -> None:
        """Prepare to call the cluster that kubectl would reach with these flags."""
        access = find_access(kubeconfig, context)
        self.host, self.namespace = access.server, access.namespace
        self.title = f"{access.server} ({access.origin})"
        try:
            self._transport = Transport(access)
        except InputError as error:
            raise InputError(f"cannot use {self.title}: {error}") from None
        settings = client.Configuration(host=self.host)
        settings.proxy = None  # The transport chooses the proxy, by kubectl's rules.
        self._client = client.ApiClient(settings)
        self._client.rest_client.pool_manager = self._transport
        self._core = client.CoreV1Api(self._client)
        self.pods: Lister = self._core.list_pod_for_all_namespaces
        self.nodes: Lister = self._core.list_node

    def lister(self, path: str) -> Lister:
        """Return a lister for any collection, such as /apis/batch/v1/jobs."""

        def get(_preload_content: bool, _request_timeout: Any, **options: Any) -> Any:
            query = {_camel(name): value for name, value in options.items() if value is not None}
            timeout = Timeout(connect=_request_timeout[0], read=_request_timeout[1])
            return self._transport.request(
                "GET", self.host + path, fields=query, preload_content=False, timeout=timeout
            )

        return get

    def create_event(self, namespace: str, body: dict[str, Any]) -> None:
        read(self._core.create_namespaced_event, namespace, body)

    def config_map(self, namespace: str, name: str) -> ConfigMapObject:
        body = read_once(self._core.read_namespaced_config_map, name, namespace)
        with _as_api_error():
            return msgspec.json.decode(body, type=ConfigMapObject)

    def create_namespace(self, name: str) -> None:
        read_once(self._core.create_namespace, {"metadata": {"name": name}})

    def create_config_map(self, namespace: str, body: dict[str, Any]) -> None:
        read_once(self._core.create_namespaced_config_map, namespace, body)

    def patch_config_map(self, namespace: str, name: str, patch: dict[str, Any]) -> None:
        method = self._core.patch_namespaced_config_map
        read_once(method, name, namespace, patch, _content_type=MERGE)

    def lease(self, namespace: str, name: str) -> Lister:
        leases = client.CoordinationV1Api(self._client).list_namespaced_lease
        return partial(leases, namespace, field_selector=f"metadata.name={name}")

    def patch_pod(self, namespace: str, name: str, patch: dict[str, Any]) -> None:
        patiently(partial(self.patch_pod_once, namespace, name, patch))

    def patch_pod_once(self, namespace: str, name: str, patch: dict[str, Any]) -> bytes:
        """Patch a pod and return it. There is no retry, since the patch may be old by then."""
        method = self._core.patch_namespaced_pod
        return read_once(method, name, namespace, patch, _content_type=MERGE)

    def patch_pod_status(self, namespace: str, name: str, patch: dict[str, Any]) -> bytes:
        method = self._core.patch_namespaced_pod_status
        return read_once(method, name, namespace, patch, _content_type=MERGE)

    def delete_pod(self, namespace: str, name: str, uid: str, dry_run: bool = False) -> None:
        """Delete a pod, with its own grace period. With the UID, this cannot reach a namesake."""
        options = {"preconditions": {"uid": uid}, "dryRun": ["All"] if dry_run else []}
        read(self._core.delete_namespaced_pod, name, namespace, body=options)

    def delete_admission_policy(self, name: str) -> None:
        # It is named by its path, because older clients have no class for it.
        delete = client.CustomObjectsApi(self._client).delete_cluster_custom_object
        read(delete, "admissionregistration.k8s.io", "v1", "mutatingadmissionpolicies", name)


def pages(lister: Lister, patient: bool = True) -> Iterator[ListPage]:
    token = None
    while token != "":
        body = (read if patient else read_once)(lister, limit=PAGE_SIZE, _continue=token)
        with _as_api_error():
            page = decode_shallow(body, ListPage)
        token = page.metadata.next
        yield page


def newest_version(lister: Lister) -> str:
    """Return the server's newest version. This asks for one object, so it is always cheap."""
    body = read_once(lister, limit=1, _continue=None)
    with _as_api_error():
        return decode_shallow(body, ListPage).metadata.resource_version


class Stream:
    """A stream is one watch request. It yields its lines in the batches in which they come."""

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
    return patiently(partial(read_once, method, *arguments, **options))


def patiently(call: Callable[[], T]) -> T:
    """Make the call again whenever the server says when to."""
    for _ in range(RETRIES):
        try:
            return call()
        except ApiError as error:
            if error.retry_after is None:
                raise
            time.sleep(error.retry_after)
    return call()


def read_once(method: Callable[..., HTTPResponse], *arguments: Any, **options: Any) -> bytes:
    response = _open(method, *arguments, **options)
    with _as_api_error():
        return response.data


def _open(method: Callable[..., HTTPResponse], *arguments: Any, **options: Any) -> HTTPResponse:
    with _as_api_error():
        timeouts = CONNECT_TIMEOUT, READ_TIMEOUT
        response = method(*arguments, _preload_content=False, _request_timeout=timeouts, **options)
        if response.status >= 300:
            raise _refusal(response.status, _message(response.data), response.headers)
        return response


def _camel(name: str) -> str:
    first, *rest = name.strip("_").split("_")
    return first + "".join(word.title() for word in rest)


def _refusal(status: int, message: str, headers: Mapping[str, str] | None) -> ApiError:
    if headers and (status == TOO_MANY_REQUESTS or status >= 500):
        # The header may be absent, or make no sense.
        with suppress(HTTPError, ValueError, OverflowError):
            seconds = Retry().parse_retry_after(headers.get("Retry-After", ""))
            return ApiError(status, message, seconds)
    return ApiError(status, message)


def _message(body: bytes | str | None) -> str:
    try:
        return msgspec.json.decode(body or b"", type=Status).message
    except (msgspec.DecodeError, UnicodeDecodeError):
        return str(body)[:200]


@contextmanager
def _as_api_error() -> Iterator[None]:
    try:
        yield
    except client.ApiException as error:
        message = _message(error.body) if error.body else str(error.reason)
        raise _refusal(error.status or 0, message, error.headers) from error
    except (HTTPError, OSError, msgspec.DecodeError, InputError) as error:
        raise ApiError(0, str(error)) from error
