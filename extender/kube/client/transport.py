"""Carry each request to the API server, through any proxy, with the credential of the moment."""

import os
from contextlib import suppress
from io import BytesIO
from ipaddress import ip_address, ip_network
from ssl import SSLContext
from typing import Any
from urllib.parse import quote, unquote

from urllib3 import (
    BaseHTTPResponse,
    HTTPHeaderDict,
    HTTPResponse,
    PoolManager,
    ProxyManager,
    disable_warnings,
    make_headers,
)
from urllib3.contrib.socks import SOCKSProxyManager
from urllib3.exceptions import InsecureRequestWarning, LocationParseError
from urllib3.util import Url, parse_url

from extender.kube.client.credentials import Credential, Credentials, as_utf8
from extender.kube.client.kubeconfig import Access, ClusterConfig, UserConfig
from extender.kube.log import log
from policies.core.errors import InputError

CONNECTIONS = 16
UNAUTHORIZED = 401
SHORTEST_SECRET = 8  # A shorter token is a dummy, and to hide it would garble words.


class Transport:
    """This replaces the `kubernetes` package's pool, which renews no credential after a 401."""

    def __init__(self, access: Access) -> None:
        self._server, self._cluster = parse_url(access.server), access.cluster
        self._headers = _impersonation(access.user)
        self._headers["User-Agent"] = "snugfit"
        uses_tls = self._server.scheme == "https"
        # No credential crosses a network in the clear.
        user = access.user if uses_tls or _is_loopback(self._server) else UserConfig()
        self._credentials = Credentials(self._cluster, user, uses_tls)
        if uses_tls and self._cluster.insecure_skip_tls_verify:
            disable_warnings(InsecureRequestWarning)  # urllib3 would give one for every call.
            log.warning("the kubeconfig has insecure-skip-tls-verify, so the server is not checked")
        tls = self._credentials.held.tls
        self._pool = tls, open_pool(self._server, self._cluster, tls)

    def request(self, method: str, url: str, **options: Any) -> BaseHTTPResponse:
        credential = self._credentials.current()
        response = self._send(credential, method, url, **options)
        if response.status == UNAUTHORIZED:
            renewed = self._credentials.current(refused=credential)
            if renewed != credential:
                return self._send(renewed, method, url, **options)
        return response

    def clear(self) -> None:
        self._pool[1].clear()

    def _send(
        self, credential: Credential, method: str, url: str, headers: Any = (), **options: Any
    ) -> BaseHTTPResponse:
        tls, pool = self._pool
        if credential.tls is not tls:  # A connection keeps the certificates that it began with.
            pool = open_pool(self._server, self._cluster, credential.tls)
            self._pool = credential.tls, pool
        headers = HTTPHeaderDict(headers)
        headers.pop("User-Agent", None)
        headers.extend(self._headers)
        if credential.authorization:
            headers["Authorization"] = credential.authorization
        response = pool.request(method, url, headers=headers, **options)
        return response if response.status < 300 else _without_secret(response, credential)


def _impersonation(user: UserConfig) -> HTTPHeaderDict:
    pairs = [("Impersonate-User", user.as_user), ("Impersonate-Uid", user.as_uid)]
    pairs += [("Impersonate-Group", group) for group in user.as_groups]
    for key, values in user.as_user_extra.items():
        pairs += [(f"Impersonate-Extra-{quote(key, safe='')}", value) for value in values]
    headers = HTTPHeaderDict()
    for name, value in pairs:
        if not value.isprintable():
            raise InputError(f"cannot impersonate {value!r}")
        if value:
            headers.add(name, as_utf8(value))
    if headers and not user.as_user:
        raise InputError("as-uid, as-groups and as-user-extra need a user in `as`")
    return headers


def _without_secret(response: BaseHTTPResponse, credential: Credential) -> BaseHTTPResponse:
    """Hide our token in an error page. A gateway may quote the request, and we quote the page."""
    body, secret = response.data, credential.authorization.partition(" ")[2].encode()
    if len(secret) >= SHORTEST_SECRET:
        body = body.replace(secret, b"[hidden]")
    headers = {"Retry-After": response.headers.get("Retry-After", "")}
    return HTTPResponse(BytesIO(body), headers, response.status)


def open_pool(server: Url, cluster: ClusterConfig, tls: SSLContext | None) -> PoolManager:
    """Return a pool of connections to the server, through the proxy that kubectl would use."""
    options: dict[str, Any] = {"maxsize": CONNECTIONS, "retries": False}
    if tls:
        options |= {"ssl_context": tls, "cert_reqs": tls.verify_mode}
        options["server_hostname"] = cluster.tls_server_name or None
    if (proxy := _proxy(server, cluster)) is None:
        return PoolManager(**options)
    name, _, password = (unquote(part) for part in (proxy.auth or "").partition(":"))
    if proxy.scheme in ("socks5", "socks5h"):
        # As for kubectl, it is the proxy that looks the server's name up.
        return SOCKSProxyManager(f"socks5h://{proxy.netloc}", name, password, **options)
    login = make_headers(proxy_basic_auth=f"{name}:{password}" if proxy.auth else None)
    if proxy.scheme == "https":
        options["proxy_ssl_context"] = tls
    return ProxyManager(f"{proxy.scheme}://{proxy.netloc}", proxy_headers=login, **options)


def _is_loopback(server: Url) -> bool:
    return server.host == "localhost" or _within(server, "127.0.0.0/8") or _within(server, "::1")


def _proxy(server: Url, cluster: ClusterConfig) -> Url | None:
    if not (text := cluster.proxy_url or _proxy_from_environment(server)):
        return None
    with suppress(LocationParseError):
        proxy = parse_url(text if "://" in text else f"http://{text}")
        if proxy.host and proxy.scheme in ("http", "https", "socks5", "socks5h"):
            return proxy
    source = "proxy-url" if cluster.proxy_url else f"{server.scheme}_proxy".upper()
    raise InputError(f"{source} is not like http://HOST:PORT or socks5://HOST:PORT")


def _proxy_from_environment(server: Url) -> str:
    exempt = (entry.strip() for entry in _variable("no_proxy").lower().split(","))
    if _is_loopback(server) or any(_is_exempt(server, entry) for entry in exempt if entry):
        return ""
    return _variable(f"{server.scheme}_proxy")


def _is_exempt(server: Url, entry: str) -> bool:
    """Apply Go's rules for NO_PROXY. Those of the `kubernetes` package know no `*.example`."""
    if entry == "*" or _within(server, entry):
        return True
    port = server.port or (443 if server.scheme == "https" else 80)
    domain, host = entry.removesuffix(f":{port}").removeprefix("*"), server.host or ""
    return host == domain or host.endswith("." + domain.removeprefix("."))


def _within(server: Url, network: str) -> bool:
    try:
        return ip_address((server.host or "").strip("[]")) in ip_network(network, strict=False)
    except ValueError:
        return False


def _variable(name: str) -> str:
    return os.getenv(name.upper()) or os.getenv(name, "")
