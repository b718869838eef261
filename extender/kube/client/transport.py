"""Carries every request to the API server, with the user's credentials of the moment."""

from io import BytesIO
from typing import Any
from urllib.parse import quote

import msgspec
from urllib3 import BaseHTTPResponse, HTTPHeaderDict, HTTPResponse
from urllib3.util import parse_url

from extender.kube.client.access import Access
from extender.kube.client.credentials import Credential, Credentials, read_named_file
from extender.kube.client.kubeconfig_file import User
from extender.kube.client.pools import is_loopback, open_pool
from policies.core.errors import InputError

UNAUTHORIZED = 401
SHORTEST_SECRET = 8  # A shorter token is a dummy, and to hide it would garble words.


class Transport:
    """It stands in for the Python client's pool, which renews no credential after a 401."""

    def __init__(self, access: Access) -> None:
        self._server, self._cluster = parse_url(access.server), access.cluster
        path = self._cluster.certificate_authority
        if path and self._server.scheme == "https" and not self._cluster.certificate_authority_data:
            authority = read_named_file("certificate-authority", path)
            self._cluster = msgspec.structs.replace(
                self._cluster, certificate_authority_data=authority
            )
        self._headers = _impersonation(access.user)
        self._headers["User-Agent"] = "snugfit"
        is_private = self._server.scheme == "https" or is_loopback(self._server)
        self._credentials = Credentials(access.user if is_private else User(), self._cluster)
        credential = self._credentials.current()
        self._pool = credential.certificate, open_pool(self._server, self._cluster, credential)

    def request(self, method: str, url: str, **options: Any) -> BaseHTTPResponse:
        credential = self._credentials.current()
        response = self._send(credential, method, url, **options)
        if response.status == UNAUTHORIZED:
            renewed = self._credentials.renew(credential)
            if renewed != credential:
                return self._send(renewed, method, url, **options)
        return response

    def clear(self) -> None:
        self._pool[1].clear()

    def _send(
        self, credential: Credential, method: str, url: str, headers: Any = (), **options: Any
    ) -> BaseHTTPResponse:
        certificate, pool = self._pool
        if credential.certificate != certificate:  # A connection keeps the one that it began with.
            pool = open_pool(self._server, self._cluster, credential)
            self._pool = credential.certificate, pool
        headers = HTTPHeaderDict(headers)
        headers.pop("User-Agent", None)
        headers.extend(self._headers)
        if credential.authorization:
            headers["Authorization"] = credential.authorization
        response = pool.request(method, url, headers=headers, **options)
        return response if response.status < 300 else _without_secret(response, credential)


def _impersonation(user: User) -> HTTPHeaderDict:
    pairs = [("Impersonate-User", user.as_user), ("Impersonate-Uid", user.as_uid)]
    pairs += [("Impersonate-Group", group) for group in user.as_groups]
    for key, values in user.as_user_extra.items():
        pairs += [(f"Impersonate-Extra-{quote(key, safe='')}", value) for value in values]
    headers = HTTPHeaderDict()
    for name, value in pairs:
        if not value.isprintable():
            raise InputError(f"cannot impersonate {value!r}")
        if value:
            headers.add(name, value.encode().decode("latin-1"))  # So that it travels as UTF-8.
    if headers and not user.as_user:
        raise InputError("as-uid, as-groups and as-user-extra need a user in `as`")
    return headers


def _without_secret(response: BaseHTTPResponse, credential: Credential) -> BaseHTTPResponse:
    """A gateway's error page may quote the request, and we quote the page."""
    body, secret = response.data, credential.authorization.partition(" ")[2].encode()
    if len(secret) >= SHORTEST_SECRET:
        body = body.replace(secret, b"[hidden]")
    headers = {"Retry-After": response.headers.get("Retry-After", "")}
    return HTTPResponse(BytesIO(body), headers, response.status)
