"""This is the extender's side of `snugfit explain`. It finds the pod and says where it stands."""

from copy import copy
from math import ceil

from extender.forecast.calibration import Forecast
from extender.scheduling.extender import Extender
from extender.scheduling.metrics import FailOpen
from extender.scheduling.reasons import HoldReason, Standing
from extender.status.expectations import Start, Untold, expectation_of, starts_of
from extender.status.explain.details import details_of
from extender.status.explain.diagnosis import Diagnosis
from extender.status.explain.explanation import Explanation, StartsIn, not_waiting, plainly
from extender.status.gangs import gang_named
from extender.status.snapshot import Snapshot
from policies.core.amounts import SECOND

_FAILING_OPEN = {
    FailOpen.UNSYNCED: (Standing.UNSYNCED, "Its log says why it cannot read the API server."),
    FailOpen.STANDBY: (Standing.STANDBY, "The replica that holds the Lease decides: ask that one."),
    FailOpen.STOPPING: (Standing.STOPPING, "Ask again once another replica has taken over."),
}
_UNKNOWN = (
    "It may be misspelt, in another namespace, ended, behind someone else's scheduling gate, or "
    "waiting for another scheduler. Without --url, `snugfit explain` asks the API server which."
)


def explain(extender: Extender, namespace: str, name: str) -> Explanation:
    answer = _explain(extender, namespace, name)
    answer.scheduler, answer.leading = extender.settings.scheduler_name, extender.leading
    return answer


def _explain(extender: Extender, namespace: str, name: str) -> Explanation:
    title = f"{namespace}/{name}"
    with extender.reading() as cache:
        why_open, snapshot = extender.why_open(), Snapshot(cache, extender.clock())
        for pending in cache.pending.values():
            if pending.pod.name == name and pending.pod.namespace == namespace:
                waiting = copy(pending)
                job = cache.pool.job_of(pending.pod, pending.arrival, pending.order)
                live = cache.gangs.governing(pending)
                expected = expectation_of(extender.durations, job, snapshot.now)
                break
        else:
            waiting = None

    if waiting is None and (bound := _bound(extender, namespace, name)):
        return bound
    if why_open:
        state, advice = _FAILING_OPEN[why_open]
        return plainly(title, state, {"Extender": [advice]})
    if waiting is None:
        return plainly(title, Standing.UNKNOWN, {"Why": [_UNKNOWN]})
    diagnosis = Diagnosis(extender, waiting, snapshot)
    start = _start(extender, diagnosis)
    gang = gang_named(extender, diagnosis.plans, live.group.key) if live else None
    details = details_of(diagnosis, start, expected, gang)
    answer = Explanation(pod=title, state=diagnosis.why, reason=diagnosis.headline, details=details)
    if isinstance(start, Forecast):
        answer.starts_in = StartsIn(round(start.likely / SECOND), ceil(start.upper / SECOND))
    return answer


def _start(extender: Extender, diagnosis: Diagnosis) -> Start | None:
    """Return when the pod may start, or None if it has its node already."""
    if diagnosis.pending.node:
        return None
    if diagnosis.why is HoldReason.GANG:
        return Untold.GANG
    if diagnosis.why in (Standing.SIZELESS, Standing.UNMODELLED, Standing.BACKOFF):
        return Untold.NOT_OURS
    if not diagnosis.usable:
        return Untold.NO_NODE
    return starts_of(extender, diagnosis.snapshot, [diagnosis.pending.job])[0]


def _bound(extender: Extender, namespace: str, name: str) -> Explanation | None:
    with extender.reading() as cache:
        pods = list(cache.pool.bound.values())
    found = (pod for pod in pods if pod.name == name and pod.namespace == namespace)
    return next(map(not_waiting, found), None)
