"""The connections to an API server: their TLS, and the proxy that they go through."""

import os
import ssl
from contextlib import suppress
from ipaddress import ip_address, ip_network
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

from urllib3 import PoolManager, ProxyManager, make_headers
from urllib3.contrib.socks import SOCKSProxyManager
from urllib3.exceptions import LocationParseError
from urllib3.util import Url, parse_url

from extender.kube.client.credentials import Credential
from extender.kube.client.kubeconfig_file import Cluster
from policies.core.errors import InputError

CONNECTIONS = 16


def open_pool(server: Url, cluster: Cluster, credential: Credential) -> PoolManager:
    options: dict[str, Any] = {"maxsize": CONNECTIONS, "retries": False}
    if server.scheme == "https":
        tls = _tls(cluster, credential)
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
        options["proxy_ssl_context"] = options.get("ssl_context")
    return ProxyManager(f"{proxy.scheme}://{proxy.netloc}", proxy_headers=login, **options)


def is_loopback(server: Url) -> bool:
    return server.host == "localhost" or _within(server, "127.0.0.0/8") or _within(server, "::1")


def _tls(cluster: Cluster, credential: Credential) -> ssl.SSLContext:
    """Not Python's default context: from 3.13 that refuses older EKS and GKE certificates."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Go trusts an authority that is no root.
    if cluster.insecure_skip_tls_verify:
        if cluster.certificate_authority_data:
            raise InputError(
                "a cluster cannot have both a certificate-authority and insecure-skip-tls-verify"
            )
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    elif authority := cluster.certificate_authority_data:
        try:
            tls.load_verify_locations(cadata=authority.decode("ascii", errors="ignore"))
        except (ssl.SSLError, ValueError):
            raise InputError("the certificate-authority is not a PEM certificate") from None
    else:
        tls.load_default_certs()
    if credential.certificate:
        try:
            with TemporaryDirectory() as private:  # `ssl` takes a key only from a file.
                pair = Path(private, "pair.pem")
                pair.write_bytes(credential.certificate + b"\n" + credential.key)
                tls.load_cert_chain(pair, password="")
        except ssl.SSLError:
            raise InputError("the client's certificate and key are not a PEM pair") from None
    return tls


def _proxy(server: Url, cluster: Cluster) -> Url | None:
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
    if is_loopback(server) or any(_is_exempt(server, entry) for entry in exempt if entry):
        return ""
    return _variable(f"{server.scheme}_proxy")


def _is_exempt(server: Url, entry: str) -> bool:
    """By Go's rules for NO_PROXY. The standard library's know no networks."""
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
