"""This sends the wake-ups, and keeps trying: a pod that is not woken sleeps for five minutes.

If our annotations are refused, a condition carries the wake-up's mark, and the gate is lifted by a
patch of its own. With its queueing hints, kube-scheduler tries an ungated pod again on any change.
Kubernetes 1.37 does so for a condition, but an older version may not.
"""

import re
from collections.abc import Callable
from threading import Event
from typing import Any

from extender.kube.client.api import Api, ApiError
from extender.kube.log import log
from extender.kube.marks.names import WOKEN_AT
from extender.scheduling.extender import Extender
from extender.scheduling.outbox import Wake
from extender.scheduling.refusal import Cause, PodPart, WakeRefusal

POLL = 0.2  # We look every so many seconds, since a failed wake-up falls due without a signal.
AFTER_A_FAILURE = 0.02  # An API server that is down or throttling is not hammered.

# A policy or a webhook chooses its own status, so only the API server's words tell who refused.
_SIGNS = {
    Cause.POLICY: re.compile(r"""[pP]olicy ['"].* denied request"""),
    Cause.WEBHOOK: re.compile(r'admission webhook "|failed calling webhook "'),
    Cause.SIZE: re.compile(r"metadata\.annotations: Too long"),
    Cause.RIGHTS: re.compile(r"^401 |cannot patch resource"),
}
_NO_REFUSALS = 404, 408, 409, 429
_DROPPED = f"it took the patch, but a mutating admission policy or webhook undid {WOKEN_AT}"


def send_wakes(extender: Extender, api: Api, stop: Event) -> None:
    while not stop.is_set():
        if (wake := extender.outbox.take(timeout=POLL)) and (pause := send(extender, api, wake)):
            stop.wait(pause)


def send(extender: Extender, api: Api, wake: Wake) -> float:
    """Send a wake-up that was taken from the outbox. Return how long the sender should rest."""
    outbox, results = extender.outbox, extender.metrics.wakes
    try:
        is_woken = _Attempt(extender, api, wake).wakes_the_pod()
        results.labels("sent" if is_woken else "refused").inc()
        if not is_woken:
            outbox.retry(wake)
            return AFTER_A_FAILURE
    except Exception as error:  # Whatever it was, the other pods must still be woken.
        if not is_gone(error):
            results.labels("failed").inc()
            fields = {"pod": wake.pod.title, "reason": str(error)}
            log.warning("could not wake a pod; trying again", extra={"fields": fields})
            asked = (isinstance(error, ApiError) and error.retry_after) or 0
            outbox.retry(wake, not_before=asked)
            return max(AFTER_A_FAILURE, asked)
        results.labels("gone").inc()
        extender.observe_pods([(True, wake.pod)])
    outbox.done(wake)
    return 0


class _Attempt:
    """An attempt tries each way of waking a pod, and tells the extender what is refused."""

    def __init__(self, extender: Extender, api: Api, wake: Wake) -> None:
        self._extender, self._api, self._wake = extender, api, wake

    def wakes_the_pod(self) -> bool:
        wake = self._wake
        if wake.lifts_the_gate and wake.refusal and wake.refusal.is_total:
            return self._lift_the_gate()  # The rest is of no use while the gate stays.
        refusal = self._annotate()
        if refusal is None:
            self._report(None)
            return True
        if not (wake.refusal and wake.refusal.is_total):
            self._report(refusal)  # The pod may start at once, and `explain` should know by then.
        # The mark goes first, so that the first offer after the gate has it.
        of_the_condition = self._try(PodPart.CONDITION, self._api.patch_pod_status, wake.condition)
        if wake.lifts_the_gate:
            return self._lift_the_gate()
        self._report(refusal._replace(is_total=of_the_condition is not None))
        return of_the_condition is None

    def _annotate(self) -> WakeRefusal | None:
        wake, pod = self._wake, self._wake.pod
        try:
            stored = self._api.patch_pod_once(pod.namespace, pod.name, wake.patch)
        except ApiError as error:
            return self._refusal_in(error, PodPart.ANNOTATION)
        if wake.mark.encode() in stored:
            return None
        return self._counted(WakeRefusal(PodPart.ANNOTATION, Cause.DROPPED, _DROPPED))

    def _lift_the_gate(self) -> bool:
        wake = self._wake
        if refusal := self._try(PodPart.GATE, self._api.patch_pod_once, wake.bare_lift):
            self._report(refusal._replace(is_total=True))
        elif wake.refusal:
            self._report(wake.refusal._replace(is_total=False))
        return refusal is None

    def _try(self, part: PodPart, call: Callable[..., object], patch: Any) -> WakeRefusal | None:
        try:
            call(self._wake.pod.namespace, self._wake.pod.name, patch)
        except ApiError as error:
            return self._refusal_in(error, part)
        return None

    def _refusal_in(self, error: ApiError, part: PodPart) -> WakeRefusal:
        """Return the refusal that an error states, or raise the error if it states none."""
        if (cause := cause_of(error)) is None:
            raise error
        return self._counted(WakeRefusal(part, cause, str(error)))

    def _counted(self, refusal: WakeRefusal) -> WakeRefusal:
        self._extender.metrics.wake_refusals.labels(refusal.part, refusal.cause).inc()
        return refusal

    def _report(self, refusal: WakeRefusal | None) -> None:
        """Tell the extender what is new. That takes its lock, which the usual wake-up is spared."""
        if refusal != self._wake.refusal:
            self._wake.refusal = refusal
            self._extender.observe_refusal(self._wake.pod, refusal)


def cause_of(error: ApiError) -> Cause | None:
    """Return why a patch was refused, or None if the pod is gone or the fault may soon pass."""
    if cause := next((cause for cause, sign in _SIGNS.items() if sign.search(str(error))), None):
        return cause
    is_a_refusal = 400 <= error.status < 500 and error.status not in _NO_REFUSALS
    return Cause.OTHER if is_a_refusal and not is_gone(error) else None


def is_gone(error: Exception) -> bool:
    """Say whether the pod was deleted, and perhaps made again under its name."""
    return isinstance(error, ApiError) and (error.status == 404 or "metadata.uid" in str(error))
