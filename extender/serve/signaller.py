"""This sends the signals to autoscalers. It has its own threads, so no wake-up waits behind one."""

from collections.abc import Callable
from threading import Event
from typing import Any

from extender.kube.client.api import TOO_MANY_REQUESTS, ApiError
from extender.kube.log import log
from extender.scheduling.extender import Extender
from extender.scheduling.metrics import SignalResult
from extender.scheduling.scale_up.signal import Signal
from extender.serve.waker import cause_of, is_gone
from policies.core.amounts import SECOND

POLL = 0.1  # The times here are in seconds.
AFTER_A_FAILURE = 0.1
AFTER_THROTTLING = 1.0  # This serves if the API server names no time.
TRIES = 6  # A patch that the API server has failed so often, over 15 s, counts as refused.
CONFLICT = 409

_DROPPED = "it took the patch, but a mutating admission policy or webhook undid it"


class Signaller:
    def __init__(
        self, extender: Extender, patch_status: Callable[[str, str, dict[str, Any]], bytes]
    ) -> None:
        self._extender, self._patch_status = extender, patch_status
        self._queue = extender.outbox.signals
        self._logged: set[tuple[SignalResult, int]] = set()  # Each has an HTTP status.

    def run(self, stop: Event) -> None:
        while not stop.wait(POLL):
            self.send_due()

    def send_due(self) -> bool:
        """Send as many signals as the pace allows, and say whether there were any."""
        has_sent = False
        while signal := self._queue.take():
            self._extender.metrics.signals.labels(self._send(signal)).inc()
            has_sent = True
        return has_sent

    def _send(self, signal: Signal) -> SignalResult:
        pod = signal.pod
        try:
            stored = self._patch_status(
                pod.namespace, pod.name, signal.patch(self._extender.clock())
            )
        except ApiError as error:
            return self._after_an_error(signal, error)
        except Exception as error:  # Whatever it was, the other pods must still ask.
            return self._after_an_error(signal, ApiError(0, repr(error)))
        if signal.message.encode() not in stored:
            return self._refused(signal, ApiError(0, _DROPPED))
        return SignalResult.SENT if signal.ground else SignalResult.WITHDRAWN

    def _after_an_error(self, signal: Signal, error: ApiError) -> SignalResult:
        if cause_of(error):
            return self._refused(signal, error)
        if is_gone(error) or error.status == CONFLICT:
            return SignalResult.OUTDATED  # The watch brings the news, and the cycle judges anew.
        is_throttled = error.status == TOO_MANY_REQUESTS
        rest = error.retry_after or (AFTER_THROTTLING if is_throttled else AFTER_A_FAILURE)
        self._queue.rest(int(rest * SECOND))
        if error.status and not is_throttled and signal.failures + 1 >= TRIES:
            return self._refused(signal, error)
        self._queue.retry(signal)
        return self._log_once(SignalResult.FAILED, "could not write a signal", signal, error)

    def _refused(self, signal: Signal, error: ApiError) -> SignalResult:
        """A pod that may not ask loses its gate, so that kube-scheduler asks for it."""
        if signal.ground:
            self._extender.observe_refused_signal(signal.pod)
        else:
            self._queue.retry(signal)
        event = "a signal to the autoscaler was refused"
        return self._log_once(SignalResult.REFUSED, event, signal, error)

    def _log_once(
        self, result: SignalResult, event: str, signal: Signal, error: ApiError
    ) -> SignalResult:
        if (result, error.status) not in self._logged:
            self._logged.add((result, error.status))
            log.warning(event, extra={"fields": {"pod": signal.pod.title, "reason": str(error)}})
        return result
