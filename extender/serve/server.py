"""`snugfit serve` is one process, because its state is in memory, with a thread for each job."""

import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from functools import partial
from threading import Event, Thread
from typing import NamedTuple

from flask import Flask
from waitress.server import create_server

from extender.history.keeper import Keeper
from extender.kube.client.api import Api
from extender.kube.log import log
from extender.kube.objects.lease import Lease
from extender.scheduling.extender import Extender
from extender.serve.app import MAX_REQUEST_BYTES, create_app
from extender.serve.collector import short_pauses
from extender.serve.evictor import send_evictions
from extender.serve.gate_events import GateEvents
from extender.serve.heartbeat import Heartbeat
from extender.serve.signaller import Signaller
from extender.serve.waker import send_wakes
from extender.serve.watches import Task, watch_tasks
from policies.core.errors import InputError

TICK = 0.5  # The times here are in seconds.
# A request changes threads several times, and each time it may wait this long behind a busy watch.
SWITCH_INTERVAL = 0.0003
WAKERS, SIGNALLERS = 4, 2
HEAD_START = 3  # The watches wait so long for the history, which the first decision should have.
DRAIN_TIMEOUT = 20
SAVE_TIMEOUT = 12  # The fullest history takes about 4 s.
STOP_TIMEOUT = 25  # Both must end within Kubernetes' default grace period of 30 s.


class Address(NamedTuple):
    host: str
    port: int


def cluster_tasks(extender: Extender, api: Api, lease: Lease | None) -> list[Task]:
    wakers = [partial(send_wakes, extender, api)] * WAKERS
    signallers = [Signaller(extender, api.patch_pod_status).run] * SIGNALLERS
    others = partial(send_evictions, extender, api), GateEvents(extender, api.create_event).run
    return [*watch_tasks(extender, api, lease), *wakers, *signallers, *others]


def serve(
    extender: Extender,
    tasks: list[Task],
    listen: Address,
    status: Address | None,
    keeper: Keeper | None = None,
) -> None:
    """Run until SIGTERM or Ctrl-C, then wake the pods that we hold, and save the history."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    signalled, stop = Event(), Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: signalled.set())
    app, heartbeat = create_app(extender), Heartbeat(extender)
    app.register_blueprint(heartbeat.routes())
    servers = [_listen(app, listen)]
    if status:
        servers.append(_listen(create_app(extender, webhook=False), status))
    for server in servers:
        Thread(target=server, daemon=True).start()
    if keeper:
        Thread(target=keeper.run, args=[stop], daemon=True).start()
        keeper.has_tried.wait(HEAD_START)
    with short_pauses(extender):
        for task in tasks:
            Thread(target=task, args=[stop], daemon=True).start()
        while not signalled.wait(TICK):
            extender.tick()
            heartbeat.beat()

    log.info("stopping")
    deadline = time.monotonic() + STOP_TIMEOUT
    extender.stop()
    if not extender.outbox.wait_until_empty(DRAIN_TIMEOUT):
        log.warning("some pods were not woken; kube-scheduler retries them within five minutes")
    if keeper:
        keeper.close(min(SAVE_TIMEOUT, deadline - time.monotonic()))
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
