"""`snugfit serve`: one process, because the state is in memory, with a thread for each job."""

import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from functools import partial
from threading import Event, Thread
from typing import Any, NamedTuple

from flask import Flask
from waitress.server import create_server

from extender.kube.client import Api, Lister
from extender.kube.decoding import LEASE, NODE, POD, Fact, Kind
from extender.kube.log import log
from extender.kube.watch import Watch
from extender.scheduling.extender import Extender
from extender.serve.app import MAX_REQUEST_BYTES, create_app
from extender.serve.waker import send_wakes
from policies.core.errors import InputError

TICK = 0.5  # Seconds.
# A request changes threads several times, and each time it may wait this long behind a busy watch.
SWITCH_INTERVAL = 0.0003
WAKERS = 4
DRAIN_TIMEOUT = 20  # Within Kubernetes' default grace period of 30 s.

Task = Callable[[Event], None]  # It runs until the event is set.


class Address(NamedTuple):
    host: str
    port: int


class Lease(NamedTuple):
    namespace: str
    name: str
    identity: str  # The host name of our kube-scheduler.


def cluster_tasks(extender: Extender, api: Api, lease: Lease | None) -> list[Task]:
    tasks = [
        _watch(extender, POD, api.pods, extender.replace_pods, extender.observe_pods),
        _watch(extender, NODE, api.nodes, extender.replace_nodes, extender.observe_nodes),
    ]
    tasks += [partial(send_wakes, extender, api.patch_pod)] * WAKERS
    if lease:
        tasks.append(_follow_lease(extender, api, lease))
    return tasks


def _follow_lease(extender: Extender, api: Api, lease: Lease) -> Task:
    def held_by(holders: Sequence[str]) -> None:
        # kube-scheduler signs as its host name, an underscore and a random suffix.
        extender.set_leading(any(holder.rsplit("_", 1)[0] == lease.identity for holder in holders))

    def changed(events: Sequence[tuple[bool, str]]) -> None:
        held_by([holder for deleted, holder in events[-1:] if not deleted])

    return _watch(extender, LEASE, api.lease(lease.namespace, lease.name), held_by, changed)


def _watch(
    extender: Extender,
    kind: Kind[Any, Fact],
    lister: Lister,
    replace: Callable[[Sequence[Fact]], None],
    observe: Callable[[Sequence[tuple[bool, Fact]]], None],
) -> Task:
    state, metrics = extender.watches[kind.name], extender.metrics
    lists, skipped = metrics.lists.labels(kind.name), metrics.skipped.labels(kind.name)
    return Watch(kind, lister, replace, observe, state, lists.inc, skipped.inc).run


def serve(extender: Extender, tasks: list[Task], listen: Address, status: Address | None) -> None:
    """Run until SIGTERM or Ctrl-C, then wake the pods that we hold."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    signalled, stop = Event(), Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: signalled.set())
    servers = [_listen(create_app(extender), listen)]
    if status:
        servers.append(_listen(create_app(extender, webhook=False), status))
    for server in servers:
        Thread(target=server, daemon=True).start()
    for task in tasks:
        Thread(target=task, args=[stop], daemon=True).start()

    while not signalled.wait(TICK):
        extender.tick()

    log.info("stopping")
    extender.stop()
    if not extender.outbox.wait_until_empty(DRAIN_TIMEOUT):
        log.warning("some pods were not woken; kube-scheduler retries them within five minutes")
    stop.set()
    # Threads blocked in reads cannot be joined, and Python may abort if it ends under them.
    logging.shutdown()
    os._exit(0)


def _listen(app: Flask, address: Address) -> Callable[[], None]:
    if address.host == "::" and not socket.has_dualstack_ipv6():
        address = address._replace(host="0.0.0.0")  # Some nodes' kernels have IPv6 turned off.
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        both = address.host == "::"
        listener = socket.create_server(address, family=family, dualstack_ipv6=both)
    except OSError as error:
        raise InputError(
            f"cannot listen on {address.host}:{address.port}: {error.strerror}; use another address"
        ) from None
    log.info(
        "listening", extra={"fields": {"host": address.host, "port": listener.getsockname()[1]}}
    )
    return create_server(
        app, sockets=[listener], ident="snugfit", max_request_body_size=MAX_REQUEST_BYTES
    ).run
