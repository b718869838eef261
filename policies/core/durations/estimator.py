"""The estimator that any policy may use, as `cluster.durations`."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from math import exp, log
from typing import NamedTuple

from policies.core.durations.claims import Claim, add_claim, is_believed, settle_claim
from policies.core.durations.history import AGE_FACTOR, History, Run
from policies.core.durations.lifetimes import ENOUGH, FAR_OLDER, OUTLIVED, Lifetimes, stated, usual
from policies.core.durations.namespaces import Key, Namespace, Namespaces, TemplateHistory
from policies.core.durations.trust import Trust
from policies.core.model import Job

MISSES = 1024  # Kept for the metrics.
MOSTLY = 0.75  # A job that may have stalled teaches its time since then, if that is so much of all.

_NO_NAMESPACE, _NO_RUNS = Namespace(), TemplateHistory()


class Guess(NamedTuple):
    """What history says of a job's duration, as logs."""

    by_namespace: float
    by_template: float
    trusted: float  # Between the two.


class Started(NamedTuple):
    """A running job, with what we expected of it."""

    run: Run
    template: TemplateHistory
    guess: Guess | None
    claim: Claim | None
    claimed: int | None  # If it was believed.


class Durations:
    """It sees a duration only when its job has ended. Times are nanoseconds."""

    def __init__(self) -> None:
        self.overall = Lifetimes()
        self.namespaces = Namespaces()
        self.trust = Trust(value=0.0)  # In all estimates, believed claims too. It must be earned.
        self.misses = deque[float](maxlen=MISSES)  # The factors by which estimates were off.
        self.learnt_until = 0  # The latest end that it has heard of.
        self._running: dict[Job, Started] = {}

    # For a policy.

    @property
    def mean(self) -> int:
        """Of all jobs. It is 0 until one has ended."""
        return self.overall.mean

    def estimate(self, job: Job, now: int) -> int | None:
        """How long the job is likely to run in all. None if nothing tells."""
        estimate = self._believed_claim(job, now)
        if estimate is None:
            namespace = self._namespace(job)
            if not namespace.trust.value and namespace.history.typical is not None:
                estimate = _as_time(namespace.history.typical)  # As below, at a tenth of the cost.
            elif guess := self._guess(job, now):
                estimate = _as_time(guess.trusted)
        return min(estimate, job.time_limit) if estimate and job.time_limit else estimate

    def exposure(self, job: Job, now: int) -> float:
        """How many jobs of its template run on our estimate, for each one that it rests on."""
        if self._believed_claim(job, now):
            return 0.0
        template = self._template(job)
        return template.running / (1 + len(template.ended))

    def remaining(self, job: Job, now: int, quantiles: Iterable[float]) -> list[int]:
        """How much longer it may run, at each quantile from 0 to below 1. None of them is 0.

        A waiting job is taken to start now.
        """
        age = max(0, now - job.start) if job.node else 0
        durations, first = self._outlasting(job, age, now)
        count = len(durations) - first
        left = [durations[first + int(quantile * count)] - age for quantile in quantiles]
        if job.time_limit and job.time_limit > age:
            return [min(each, job.time_limit - age) for each in left]
        return left

    def overdue_at(self, job: Job) -> int:
        """From when a running job is no longer expected to end.

        Its template may bring that forward. But a job that is known to be long is no service, so
        it always gets twice its believed estimate, and twice what is usual for its template, or
        with no such runs, for its namespace.
        """
        horizon = self.overall.horizon_of(job.request)
        if job.template and (own := self._template(job).ascending):
            if len(own) >= ENOUGH:
                horizon = min(horizon, FAR_OLDER * usual(own))
            horizon = max(horizon, OUTLIVED * usual(own))
        elif job.namespace and (own := self._namespace(job).history.ascending):
            horizon = max(horizon, OUTLIVED * usual(own))
        if job.estimate and (started := self._running.get(job.leader or job)) and started.claimed:
            horizon = max(horizon, OUTLIVED * started.claimed)
        return job.start + horizon

    # For `explain`.

    def history_of(self, job: Job) -> History:
        """Of its template."""
        return self._template(job)

    def believes(self, job: Job, now: int) -> bool:
        """Whether the job's own estimate counts."""
        return self._believed_claim(job, now) is not None

    # For the cluster, and for a driver that knows of earlier jobs.

    def note_start(self, job: Job) -> None:
        if job.stays:
            return
        run, guess = Run(job.start), self._guess(job, job.start)
        claimed = self._believed_claim(job, job.start)
        _, histories = self._use(job)
        for history in histories:
            history.add_run(run)
        template = histories[0]
        template.running += 1
        claim = None
        if job.estimate:
            claim = Claim(run, job.estimate, _as_time(guess.trusted) if guess else None)
            add_claim(template.claims, claim)
        self._running[job] = Started(run, template, guess, claim, claimed)

    def note_end(self, job: Job, now: int) -> None:
        duration = now - job.working_since(now)
        self.overall.learn(job.request, duration)
        self.learnt_until = max(self.learnt_until, now)
        if duration <= 0 or duration < MOSTLY * (now - job.start):
            self.forget(job)
            return
        namespace, histories = self._use(job)
        for history in namespace.history, *histories:
            history.add_duration(duration)
        if started := self._running.pop(job, None):
            started.run.duration = duration
            started.template.running -= 1
            if started.claim:
                settle_claim(started.template.claims, started.claim)
            self._judge(started, namespace, log(duration))

    def note_earlier(self, job: Job, end: int) -> None:
        """A job had run from its `start` to this end before we saw it."""
        self.note_start(job)
        self.note_end(job, end)

    def forget(self, job: Job) -> None:
        """A job has given up its room without running to its end."""
        if started := self._running.pop(job, None):
            started.template.running -= 1
            _, template, alike = self._histories(job)
            template.drop_run(started.run)
            alike.drop_run(started.run)
            template.claims = [claim for claim in template.claims if claim.run is not started.run]

    def forget_running(self) -> None:
        for job in list(self._running):
            self.forget(job)

    def _judge(self, started: Started, namespace: Namespace, actual: float) -> None:
        if guess := started.guess:
            base = guess.by_namespace
            namespace.trust.learn(guess.by_template - base, actual - base, assumed_slope=1)
        if started.claimed:
            self.trust.learn(log(started.claimed), actual, assumed_slope=0)
            self.misses.append(exp(abs(log(started.claimed) - actual)))
        elif guess:
            self.trust.learn(guess.by_template, actual, assumed_slope=0)
            self.misses.append(exp(abs(guess.trusted - actual)))

    def _guess(self, job: Job, now: int) -> Guess | None:
        namespace, template, alike = self._histories(job)
        base = namespace.history.typical if namespace.history.ended else self.overall.typical
        if base is None:
            return None
        typical = base if template.typical is None else template.typical
        recent = template.recent(typical, now)
        if alike.latest:
            typical = typical if alike.typical is None else alike.typical
            recent = alike.recent((typical + recent) / 2, now)
        return Guess(base, recent, base + namespace.trust.value * (recent - base))

    def _believed_claim(self, job: Job, now: int) -> int | None:
        if not job.estimate:
            return None
        template = self._template(job)
        return job.estimate if is_believed(job.estimate, template.claims, template, now) else None

    def _outlasting(self, job: Job, age: int, now: int) -> tuple[list[int], int]:
        """Ascending durations of the jobs most like it, and where those above its age begin."""
        if (claimed := self._believed_claim(job, now)) and claimed > age:
            return [claimed], 0
        namespace, template, alike = self._histories(job)
        histories: tuple[History | Lifetimes, ...] = (
            alike,
            template,
            namespace.history,
            self.overall,
        )
        for history in histories:
            durations = history.ascending
            if durations and durations[-1] > age:
                return durations, bisect_right(durations, age)
        return [AGE_FACTOR * age + 1], 0

    def _namespace(self, job: Job) -> Namespace:
        return self.namespaces.by_name.get(job.namespace, _NO_NAMESPACE)

    def _template(self, job: Job) -> TemplateHistory:
        return self._namespace(job).templates.get((job.template, None), _NO_RUNS)

    def _histories(self, job: Job) -> tuple[Namespace, TemplateHistory, TemplateHistory]:
        """Its namespace, its template, and the template's jobs with its request."""
        namespace = self._namespace(job)
        get = namespace.templates.get
        return namespace, get((job.template, None), _NO_RUNS), get(_alike(job), _NO_RUNS)

    def _use(self, job: Job) -> tuple[Namespace, list[TemplateHistory]]:
        """The same, to write to.

        Jobs with no template are not told apart by request. That would teach little but that large
        jobs run longer, and to put those last costs more in packing than it saves.
        """
        namespace = self.namespaces.use(job.namespace)
        keys: list[Key] = [(job.template, None), _alike(job)] if job.template else [("", None)]
        return namespace, [self.namespaces.use_template(namespace, key) for key in keys]


def _alike(job: Job) -> Key:
    return job.template, stated(job.request)


def _as_time(log_of_it: float) -> int:
    return round(exp(log_of_it)) or 1
