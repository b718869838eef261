"""These events tell gated pods why they wait. kube-scheduler never tries them, so it cannot."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from heapq import nsmallest
from threading import Event
from typing import Any

from extender.kube.client.api import ApiError
from extender.kube.log import log
from extender.kube.objects.events import pod_event
from extender.kube.objects.pods import Pod
from extender.scheduling.extender import Extender
from extender.scheduling.pending_pod import PendingPod
from extender.status.explain.headlines import Headlines
from extender.status.snapshot import Snapshot
from policies.core.amounts import SECOND

FIRST_AFTER = 5 * SECOND  # A pod that starts sooner costs no write.
LOOK_EVERY = 10 * SECOND
LONGEST_QUIET = 300 * SECOND  # The quiet after an event doubles, since some reasons keep changing.
REPEAT_AFTER = 1800 * SECOND  # By default the API server keeps an event for an hour.
AFTER_A_FAILURE = 60 * SECOND  # That namespace is left alone for this long.

# These limit what one round may do, and set the pause after it.
LOOKS, WRITES = 1000, 200
CPU_SECONDS = 0.5
LEAST_PAUSE = 5.0  # It is in seconds.
CPU_SHARE = 0.05


@dataclass
class Told:
    """This is what a pod was last told, and when to look at it again."""

    due: int
    reason: str = ""
    at: int = 0
    quiet: int = LOOK_EVERY


class GateEvents:
    """The events have their own thread, which takes the lock only briefly for each pod."""

    def __init__(
        self, extender: Extender, create_event: Callable[[str, dict[str, Any]], None]
    ) -> None:
        self._extender, self._create_event = extender, create_event
        self._told: dict[str, Told] = {}  # The key is the UID.
        self._resting_until: dict[str, int] = {}  # The key is the namespace.
        self._logged_statuses: set[int] = set()

    def run(self, stop: Event) -> None:
        pause = LEAST_PAUSE
        while not stop.wait(pause):
            began = time.thread_time()
            try:
                self.run_round()
            except Exception:  # Scheduling does not depend on events.
                log.exception("internal error while writing events")
            pause = max(LEAST_PAUSE, (time.thread_time() - began) / CPU_SHARE)

    def run_round(self) -> None:
        extender = self._extender
        if extender.why_open() or not (uids := self._due()):
            return
        with extender.reading() as cache:
            snapshot, current = Snapshot(cache, extender.clock()), cache.pending
            due = [copy(current[uid]) for uid in uids if uid in current]
        headlines = Headlines(extender, snapshot)
        writes, until = 0, time.thread_time() + CPU_SECONDS
        for pending in filter(_stays_gated, due):
            if pending.pod.namespace not in self._resting_until:
                writes += self._tell(pending.pod, headlines.of(pending))
            if writes == WRITES or time.thread_time() > until or extender.why_open():
                break

    def _due(self) -> list[str]:
        """Return the UIDs to look at: pods that have been told nothing, then the most overdue."""
        with self._extender.reading() as cache:
            waiting = list(cache.pending.values())
        now, gated = self._extender.clock(), list(filter(_stays_gated, waiting))
        self._resting_until = {name: at for name, at in self._resting_until.items() if at > now}
        self._told = told = {
            each.pod.uid: self._told.get(each.pod.uid) or Told(each.arrival + FIRST_AFTER)
            for each in gated
        }
        uids = (each.pod.uid for each in gated if each.pod.namespace not in self._resting_until)
        due = (uid for uid in uids if told[uid].due <= now)
        return nsmallest(LOOKS, due, key=lambda uid: (bool(told[uid].reason), told[uid].due))

    def _tell(self, pod: Pod, reason: str) -> bool:
        """Write an event if it is news or is due, and say whether the API was called."""
        told, now = self._told[pod.uid], self._extender.clock()
        told.due = now + LOOK_EVERY
        if reason == told.reason and now - told.at < REPEAT_AFTER:
            return False
        try:
            event = pod_event(pod, "SchedulingGated", reason, pod.scheduler, now)
            self._create_event(pod.namespace, event)
        except ApiError as error:
            self._note_failure(pod, error)
        else:
            told.reason, told.at, told.due = reason, now, now + told.quiet
            told.quiet = min(2 * told.quiet, LONGEST_QUIET)
        return True

    def _note_failure(self, pod: Pod, error: ApiError) -> None:
        """A refusal may concern one namespace alone, as when its quota of events is used up."""
        self._resting_until[pod.namespace] = self._extender.clock() + AFTER_A_FAILURE
        if error.status not in self._logged_statuses:
            self._logged_statuses.add(error.status)
            fields = {"pod": pod.title, "reason": str(error)}
            log.warning("could not write an event for a gated pod", extra={"fields": fields})


def _stays_gated(pending: PendingPod) -> bool:
    """A pod that has a node or a wake-up is about to lose its gate, unless that is refused."""
    return pending.is_gated and (pending.cannot_be_woken or not (pending.node or pending.wake_mark))
