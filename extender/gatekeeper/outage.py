"""Whether it falls to us to lift gates: the extender should be deciding, and has long not been."""

import time
from collections.abc import Callable

import urllib3

from extender.kube.client.api import Api, ApiError, pages
from extender.kube.log import log
from extender.kube.objects.kinds import LEASE
from extender.kube.objects.lease import Lease

PROBE_TIMEOUT = 2.0  # Seconds.


class Outage:
    """Time that the extender is down counts up, and time that it works counts back down.

    So one restart is forgiven, but a crash loop is not, however often it comes up for a moment.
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
