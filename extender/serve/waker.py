"""This sends the wake-ups, and keeps trying: a pod that is not woken sleeps for five minutes."""

from collections.abc import Callable
from threading import Event
from typing import Any

from extender.kube.client.api import ApiError
from extender.kube.log import log
from extender.scheduling.extender import Extender

POLL = 0.2  # We look every so many seconds, since a failed wake-up falls due without a signal.
AFTER_A_FAILURE = 0.02  # An API server that is down or throttling is not hammered.


def send_wakes(
    extender: Extender, patch_pod: Callable[[str, str, dict[str, Any]], None], stop: Event
) -> None:
    outbox, results = extender.outbox, extender.metrics.wakes
    while not stop.is_set():
        if (wake := outbox.take(timeout=POLL)) is None:
            continue
        try:
            patch_pod(wake.pod.namespace, wake.pod.name, wake.patch)
            results.labels("sent").inc()
        except Exception as error:  # Whatever it was, the other pods must still be woken.
            if not is_gone(error):
                results.labels("failed").inc()
                fields = {"pod": wake.pod.title, "reason": str(error)}
                log.warning("could not wake a pod; trying again", extra={"fields": fields})
                asked = (isinstance(error, ApiError) and error.retry_after) or 0
                outbox.retry(wake, not_before=asked)
                stop.wait(max(AFTER_A_FAILURE, asked))
                continue
            results.labels("gone").inc()
            extender.observe_pods([(True, wake.pod)])
        outbox.done(wake)


def is_gone(error: Exception) -> bool:
    """Say whether the pod was deleted, and perhaps made again under its name."""
    return isinstance(error, ApiError) and (error.status == 404 or "metadata.uid" in str(error))
