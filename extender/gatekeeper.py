"""`snugfit gatekeeper` lifts our scheduling gate while the extender beside it is down.

While the extender works, it makes no call to the API.
"""

import os
import signal
import time
from collections.abc import Callable, Sequence
from functools import partial
from threading import Event, Lock, Thread
from typing import NoReturn

import urllib3

from extender.kube.client.api import Api, ApiError, pages
from extender.kube.client.gates import UNBOUND, gates_of, lift_gate, oldest_first
from extender.kube.client.watch import Watch
from extender.kube.log import log
from extender.kube.marks.names import GATE
from extender.kube.objects.kinds import LEASE, Kind
from extender.kube.objects.lease import Lease
from extender.kube.schema import Metadata, PodObject, PodSpec

POLL = 1.0  # The extender is checked this often. Times here are seconds.
PROBE_TIMEOUT = 2.0
RETRY_AFTER = 10.0  # A pod that could not be patched steps aside for this long.


class Outage:
    """An outage calls for lifting gates once the extender should be deciding, and long has not.

    Time that the extender is down counts up, and time that it works counts back down. So one
    restart is forgiven, but a crash loop is not, however often it comes up for a moment.
    """

    def __init__(
        self,
        extender_works: Callable[[], bool],
        leads: Callable[[], bool],
        patience: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._extender_works, self._leads, self._patience = extender_works, leads, patience
        self._clock = clock
        self._down_for, self._checked_at = 0.0, clock()
        self._told_unreadable = False

    def calls_for_lifting(self) -> bool:
        now = self._clock()
        elapsed, self._checked_at = now - self._checked_at, now
        if self._extender_works():
            self._down_for = max(0, self._down_for - elapsed)
            return False
        try:
            leads = self._leads()
        except ApiError as error:
            # This time does not count: without the API, no extender could work.
            self._checked_at = self._clock()
            if not self._told_unreadable:
                log.warning("cannot read the Lease", extra={"fields": {"reason": str(error)}})
            self._told_unreadable = True
            return False
        self._told_unreadable = False
        self._down_for = min(self._patience, self._down_for + elapsed)
        return leads and self._down_for >= self._patience


def has_heartbeat(extender_url: str) -> bool:
    url = extender_url.rstrip("/") + "/heartbeat"
    try:
        return urllib3.request("GET", url, timeout=PROBE_TIMEOUT, retries=False).status == 200
    except urllib3.exceptions.HTTPError:
        return False


def holds_lease(api: Api, lease: Lease) -> bool:
    listed = pages(api.lease(lease.namespace, lease.name))
    return lease.is_ours(LEASE.decode(raw)[0] or "" for page in listed for raw in page.items or ())


def _cut_down(pod: PodObject) -> PodObject:
    """Keep only the fields that we need, since a deep queue must fit in a small container."""
    meta = pod.metadata
    return PodObject(
        Metadata(
            name=meta.name,
            namespace=meta.namespace,
            uid=meta.uid,
            creation_timestamp=meta.creation_timestamp,
        ),
        PodSpec(scheduling_gates=pod.spec.scheduling_gates),
    )


class Lifter:
    """The lifter follows our scheduler's gated pods during an outage, and lifts their gates."""

    def __init__(self, api: Api, scheduler_name: str) -> None:
        self._api = api
        self._selector = f"{UNBOUND},spec.schedulerName={scheduler_name}"
        self._lock = Lock()
        self._gated: dict[str, PodObject] = {}  # The keys are UIDs.
        self._failed_at: dict[str, float] = {}

    def watch(self, stop: Event) -> None:
        lister = partial(self._api.pods, field_selector=self._selector)
        Watch(Kind("pods", PodObject, _cut_down), lister, self.replace, self.observe).run(stop)

    def replace(self, pods: Sequence[PodObject]) -> None:
        with self._lock:
            self._gated.clear()
        self.observe([(False, pod) for pod in pods])

    def observe(self, events: Sequence[tuple[bool, PodObject]]) -> None:
        """Follow the pods that have only our gate. For others, the extender may be back in time."""
        with self._lock:
            for deleted, pod in events:
                if not deleted and gates_of(pod) == [GATE]:
                    self._gated[pod.metadata.uid] = pod
                else:
                    self._gated.pop(pod.metadata.uid, None)

    def lift(self, until: float) -> None:
        """Lift gates, the oldest pod's first, for as long as the time allows."""
        with self._lock:
            pods = sorted(self._gated.values(), key=oldest_first)
        for pod in pods:
            now, failed_at = time.monotonic(), self._failed_at.get(pod.metadata.uid)
            if failed_at is None or now - failed_at >= RETRY_AFTER:
                self._lift(pod)
                if time.monotonic() >= until:
                    return

    def _lift(self, pod: PodObject) -> None:
        meta = pod.metadata
        fields = {"pod": f"{meta.namespace}/{meta.name}"}
        try:
            lift_gate(self._api, pod)
            log.info("lifted the gate", extra={"fields": fields})
        except ApiError as error:
            if error.status != 404:
                if meta.uid not in self._failed_at:
                    fields["reason"] = str(error)
                    log.warning("could not lift a gate; trying again", extra={"fields": fields})
                self._failed_at[meta.uid] = time.monotonic()
                return
        self._failed_at.pop(meta.uid, None)
        self.observe([(True, pod)])


def keep_gates(api: Api, scheduler_name: str, outage: Outage) -> NoReturn:
    """Run the gatekeeper's process, until a signal ends it."""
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
    """Exit at once. In an upgrade the extender stops with us, and its successor wants the gates."""
    os._exit(0)  # The watch's thread may be blocked in a read.
