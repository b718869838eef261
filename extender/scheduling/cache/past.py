"""The past holds the pods that have ended, for the estimator and for a policy made anew."""

from collections import deque
from collections.abc import Callable
from operator import itemgetter

from extender.kube.objects.pods import Pod
from extender.kube.objects.requests import Requests
from policies.core.durations.estimator import Durations
from policies.core.model import Job

REPLAYED = 4096  # A new policy is told of this many pods.

Execution = tuple[int, int, Requests]  # It has a start, an end, and what the pod asked for.


class Past:
    def __init__(self, durations: Durations) -> None:
        durations.forget_running()
        self.durations = durations
        self._known_until = durations.learnt_until  # The API may still list pods that it knows.
        self._executions = deque[Execution](maxlen=REPLAYED)
        self._unlearnt: list[tuple[int, int, Pod]] = []

    def note_forgotten(self, gone_at: int) -> None:
        """The cache no longer knows every pod that had ended by then."""
        self._known_until = max(self._known_until, gone_at)

    def note_end(self, pod: Pod, job: Job, now: int) -> None:
        """Keep an end that we saw. The cluster has told the estimator of it."""
        if (start := job.working_since(now)) < now:
            self._executions.append((start, now, pod.requests))

    def note_earlier(self, pod: Pod) -> None:
        if pod.started and pod.ended and not (pod.replica or pod.interrupted):
            self._executions.append((pod.started, pod.ended, pod.requests))
            if pod.ended > self._known_until:
                self._unlearnt.append((pod.started, pod.ended, pod))

    def catch_up(self, job_of: Callable[[Pod], Job]) -> None:
        """Teach the estimator the earlier pods, once the cluster counts their resources."""
        for start, end, pod in sorted(self._unlearnt, key=itemgetter(1)):
            job = job_of(pod)
            job.start = start
            self.durations.note_earlier(job, end)
        self._unlearnt.clear()

    def executions(self) -> list[Execution]:
        """Return them in the order of their ends."""
        return sorted(self._executions, key=itemgetter(1))
