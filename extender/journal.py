"""Each decision, once: a line of the log, a count in the metrics and an entry in a short list."""

import json
import logging
import sys
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from extender.facts import Pod
from extender.metrics import FailOpen, Metrics
from extender.ticket import Hold, Outcome, Ticket
from policies.core.amounts import SECOND

RECENT = 100

log = logging.getLogger("snugfit")


class Decision(NamedTuple):
    time: int
    event: str
    pod: str
    node: str
    reason: str


class Journal:
    def __init__(self, metrics: Metrics, clock: Callable[[], int]) -> None:
        self.metrics = metrics
        self.recent: deque[Decision] = deque(maxlen=RECENT)
        self._clock = clock

    def assigned(self, ticket: Ticket, reason: str) -> None:
        self._record("assigned", ticket.pod, ticket.node, reason)

    def held(self, ticket: Ticket, hold: Hold, message: str) -> None:
        self.metrics.holds.labels(hold).inc()
        if hold != ticket.hold:  # kube-scheduler asks again at every departure.
            self._record("held", ticket.pod, "", message)

    def ended(self, ticket: Ticket, outcome: Outcome) -> None:
        self.metrics.assignments.labels(outcome).inc()
        if outcome not in (Outcome.KEPT, Outcome.NOT_SAMPLED):
            self._record("missed", ticket.pod, ticket.node, outcome)

    def bound(self, ticket: Ticket) -> None:
        self.metrics.wait.observe((self._clock() - ticket.arrival) / SECOND)

    def released(self, ticket: Ticket, reason: str) -> None:
        self._record("released", ticket.pod, "", reason)

    def failed_open(self, pod: Pod, reason: FailOpen) -> None:
        self.metrics.fail_open.labels(reason).inc()
        self._record("let through", pod, "", reason)

    def _record(self, event: str, pod: Pod, node: str, reason: str) -> None:
        self.recent.append(Decision(self._clock(), event, pod.title, node, reason))
        log.info(event, extra={"fields": {"pod": pod.title, "node": node, "reason": reason}})


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        line |= {key: value for key, value in getattr(record, "fields", {}).items() if value != ""}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


def log_to_stderr(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # Any second request is a "queue".
    log.setLevel(level.upper())
