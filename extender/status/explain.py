"""The extender's side of `snugfit explain`: it finds the pod and says where it stands."""

from dataclasses import replace

from extender.metrics import FailOpen
from extender.reasons import State, reason
from extender.service import Extender
from extender.status.case import Case
from extender.status.details import details_of
from extender.status.explanation import Explanation, not_waiting, plainly
from extender.status.snapshot import Snapshot, read_plans

_FAILING_OPEN = {
    FailOpen.UNSYNCED: (State.UNSYNCED, "Its log says why it cannot read the API server."),
    FailOpen.STANDBY: (State.STANDBY, "The replica that holds the Lease decides: ask that one."),
    FailOpen.STOPPING: (State.STOPPING, "Ask again once another replica has taken over."),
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
    with extender.reading() as books:
        why_open, snapshot = extender.why_open(), Snapshot(books, extender.clock())
        for ticket in books.assignments.tickets.values():
            if ticket.pod.name == name and ticket.pod.namespace == namespace:
                waiting = replace(ticket, refused=ticket.refused.copy())
                break
        else:
            waiting = None

    if waiting is None and (bound := _bound(extender, namespace, name)):
        return bound
    if why_open:
        state, advice = _FAILING_OPEN[why_open]
        return plainly(title, state, {"Extender": [advice]})
    if waiting is None:
        return plainly(title, State.UNKNOWN, {"Why": [_UNKNOWN]})
    case = Case(waiting, snapshot, read_plans(extender, snapshot.rooms))
    short = reason(case.why, extender.settings.policy, case.kept_for)
    return Explanation(pod=title, state=case.why, reason=short, details=details_of(case))


def _bound(extender: Extender, namespace: str, name: str) -> Explanation | None:
    with extender.reading() as books:
        pods = list(books.pool.bound.values())
    found = (pod for pod in pods if pod.name == name and pod.namespace == namespace)
    return next(map(not_waiting, found), None)
