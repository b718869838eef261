"""The gatekeeper's process. While the extender works, it makes no call to the API."""

import os
import signal
import time
from threading import Event, Thread
from typing import NoReturn

from extender.gatekeeper.lifter import Lifter
from extender.gatekeeper.outage import Outage
from extender.kube.client.api import Api
from extender.kube.log import log

POLL = 1.0  # Seconds.


def keep_gates(api: Api, scheduler_name: str, outage: Outage) -> NoReturn:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _exit)
    while True:
        if outage.calls_for_lifting():
            _stand_in(Lifter(api, scheduler_name), outage)
        time.sleep(POLL)


def _stand_in(lifter: Lifter, outage: Outage) -> None:
    log.warning("the extender is down; lifting gates until it is back")
    over = Event()
    Thread(target=lifter.watch, args=[over], daemon=True).start()
    while outage.calls_for_lifting():
        next_check = time.monotonic() + POLL
        lifter.lift(until=next_check)
        time.sleep(max(0, next_check - time.monotonic()))
    over.set()
    log.info("no longer lifting gates")


def _exit(*_: object) -> NoReturn:
    """At once: in an upgrade the extender stops with us, and its successor wants the gates."""
    os._exit(0)  # The watch's thread may be blocked in a read.
