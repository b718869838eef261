"""This is the extender's side of `snugfit explain`. It finds the pod and says where it stands."""

from copy import copy
from math import ceil

from extender.forecast.calibration import Forecast
from extender.kube.objects.pods import Pod
from extender.scheduling.extender import Extender
from extender.scheduling.metrics import FailOpen
from extender.scheduling.reasons import HoldReason, Standing
from extender.status.expectations import Start, Untold, expectation_of
from extender.status.explain.details import LEFT_TO_KUBE_SCHEDULER, about_a_refusal, details_of
from extender.status.explain.diagnosis import Diagnosis
from extender.status.explain.explanation import Details, Explanation, StartsIn, not_waiting, plainly
from extender.status.explain.run_details import about_a_pods_run, figures_of
from extender.status.gangs import gang_named
from extender.status.runs import Path, RunReader, RunView
from extender.status.scale_up import scale_up_of
from extender.status.snapshot import Snapshot
from policies.core.amounts import SECOND
from policies.core.model import Job

FAILING_OPEN = {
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
                scale_up = scale_up_of(cache, pending)
                break
        else:
            waiting = None

    runs = RunReader(extender, snapshot, namespace)
    if waiting is None and (pod := _bound(extender, namespace, name)):
        answer = not_waiting(pod)
        assert answer
        if not why_open:
            with extender.reading() as cache:
                running = cache.pool.running_job(pod.uid)
            answer.details |= _tell_of_its_run(answer, runs, running, snapshot.now)
        answer.details |= about_a_refusal(extender.journal.refusals.get(pod.uid))
        return answer
    if why_open:
        state, advice = FAILING_OPEN[why_open]
        return plainly(title, state, {"Extender": [advice]})
    if waiting is None:
        return plainly(title, Standing.UNKNOWN, {"Why": [_UNKNOWN]})
    diagnosis = Diagnosis(extender, waiting, snapshot)
    answer = Explanation(pod=title, state=diagnosis.why, reason=diagnosis.headline, details={})
    own = waiting.job or runs.jobs.get(waiting.pod.uid)
    of_its_run = _tell_of_its_run(answer, runs, own, snapshot.now)
    start = _start(runs, diagnosis)
    gang = gang_named(extender, diagnosis.plans, live.group.key) if live else None
    answer.details = details_of(diagnosis, start, expected, gang, of_its_run, scale_up)
    answer.scale_up = scale_up
    answer.starts_in = starts_in(start)
    return answer


def starts_in(start: Start | None) -> StartsIn | None:
    if not isinstance(start, Forecast):
        return None
    return StartsIn(round(start.likely / SECOND), ceil(start.upper / SECOND))


def slack_figures(run: RunView | None, path: Path | None) -> tuple[bool | None, int | None]:
    """Return whether a pod is critical, and the seconds that it has to spare."""
    slack = run.slack(path) if run and path else None
    return (None, None) if slack is None else (not slack, ceil(slack / SECOND))


def _tell_of_its_run(answer: Explanation, runs: RunReader, job: Job | None, now: int) -> Details:
    """Give the answer the figures of the job's run, and return the sentences that go with them."""
    if job is None or job.run is None:
        return {}
    run = runs.views([job.run], also=[job] if job.name in runs.jobs else []).get(job.run)
    path = next(iter(runs.paths([job])), None)
    if run is None or path is None:  # It has just ended.
        return {}
    answer.run = figures_of(run, now)
    answer.critical, answer.slack_seconds = slack_figures(run, path)
    return about_a_pods_run(run, path, now)


def _start(runs: RunReader, diagnosis: Diagnosis) -> Start | None:
    """Return when the pod may start, or None if it has its node already, or cannot be woken."""
    if diagnosis.pending.node or diagnosis.why is Standing.WAKE_REFUSED:
        return None
    if diagnosis.why is HoldReason.GANG:
        return Untold.GANG
    if diagnosis.why in (*LEFT_TO_KUBE_SCHEDULER, Standing.BACKOFF):
        return Untold.NOT_OURS
    if not diagnosis.usable:
        return Untold.NO_NODE
    job = diagnosis.pending.job
    return runs.starts([job])[0] if job else Untold.NOT_OURS


def _bound(extender: Extender, namespace: str, name: str) -> Pod | None:
    with extender.reading() as cache:
        pods = list(cache.pool.bound.values())
    return next((pod for pod in pods if pod.name == name and pod.namespace == namespace), None)
