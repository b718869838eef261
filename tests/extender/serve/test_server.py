import socket

import pytest
from flask import Flask

from extender.serve import server
from policies.core.errors import InputError


@pytest.mark.parametrize(
    ("has_ipv6", "host", "family"),
    [(True, "::", socket.AF_INET6), (False, "0.0.0.0", socket.AF_INET)],
)
def test_every_address_can_be_asked_for_with_or_without_ipv6(monkeypatch, has_ipv6, host, family):
    asked = []

    def create_server(address, **options):
        asked.append((address.host, options["family"], options["dualstack_ipv6"]))
        raise OSError("tests listen on loopback alone")

    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: has_ipv6)
    monkeypatch.setattr(socket, "create_server", create_server)
    with pytest.raises(InputError):
        server._listen(Flask("test"), server.Address("::", 8889))
    assert asked == [(host, family, has_ipv6)]
