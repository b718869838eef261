"""Sends the wake-up patches, and keeps trying: a pod that is not woken sleeps for five minutes."""

from collections.abc import Callable
from threading import Event
from typing import Any

from extender.api import ApiError
from extender.journal import log
from extender.service import Extender

FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0  # Seconds.


def send_wakes(
    extender: Extender, patch_pod: Callable[[str, str, dict[str, Any]], None], stop: Event
) -> None:
    outbox, results, pause = extender.outbox, extender.metrics.wakes, FIRST_PAUSE
    while not stop.is_set():
        if (wake := outbox.take(timeout=1)) is None:
            continue
        try:
            patch_pod(wake.pod.namespace, wake.pod.name, wake.patch)
            results.labels("sent").inc()
        except Exception as error:  # Whatever it was, the other pods must still be woken.
            if not is_gone(error):
                results.labels("failed").inc()
                fields = {"pod": wake.pod.title, "reason": str(error)}
                log.warning("could not wake a pod; trying again", extra={"fields": fields})
                stop.wait(pause)
                pause = min(2 * pause, LONGEST_PAUSE)
                outbox.retry(wake)
                continue
            results.labels("gone").inc()
            extender.observe_pods([(True, wake.pod)])
        pause = FIRST_PAUSE
        outbox.done(wake)


def is_gone(error: Exception) -> bool:
    """The pod was deleted, and perhaps made again under its name."""
    return isinstance(error, ApiError) and (error.status == 404 or "metadata.uid" in str(error))
