"""Any policy may use this estimator, as `cluster.durations`."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from math import exp, log
from typing import NamedTuple

from policies.core.durations.history import AGE_FACTOR, Execution, History
from policies.core.durations.lifetimes import ENOUGH, FAR_OLDER, OUTLIVED, Lifetimes, stated, usual
from policies.core.durations.namespaces import Key, Namespace, Namespaces, Sequel, TemplateHistory
from policies.core.durations.own_estimates import (
    OwnEstimate,
    add_estimate,
    are_discredited,
    have_held,
    is_in_range,
    is_plausible,
    settle_estimate,
)
from policies.core.durations.routines import Routines
from policies.core.durations.trust import Trust
from policies.core.model import Job

MISSES = 1024  # This many errors are kept for the metrics.
MOSTLY = 0.75  # A job that may have stalled teaches its later time, if that is this share of all.

_NO_NAMESPACE, _NO_HISTORY = Namespace(), TemplateHistory()


class Guess(NamedTuple):
    """A guess is what history says of a job's duration, as logs."""

    by_namespace: float
    by_template: float
    trusted: float  # This lies between the other two.


class Tracked(NamedTuple):
    """This holds what we expected of a running job, to compare with its duration when it ends."""

    execution: Execution
    template: TemplateHistory
    guess: Guess | None
    own: OwnEstimate | None
    theirs: int | None  # This is the job's own estimate, if we believed it.
    firsts: list[OwnEstimate] | None  # Its namespace keeps that here, if it is a template's first.


class Durations:
    """The estimator sees a duration only when its job has ended. Times are nanoseconds."""

    def __init__(self) -> None:
        self.overall = Lifetimes()
        self.namespaces = Namespaces()
        self.routines = Routines()
        # This trust covers all estimates, even the jobs' own that we believed. It must be earned.
        self.trust = Trust(value=0.0)
        self.misses = deque[float](maxlen=MISSES)  # Estimates were off by these factors.
        self.learnt_until = 0  # This is the latest end that it has heard of.
        # The policies that do not serve runs must place as they always have. So for them an
        # estimate is doubted whichever way it errs, and no routine puts off a standstill.
        self.is_classic = False
        self._running: dict[Job, Tracked] = {}

    # A policy may use these.

    @property
    def mean(self) -> int:
        """Return the mean duration of all jobs. It is 0 until one has ended."""
        return self.overall.mean

    def estimate(self, job: Job, now: int) -> int | None:
        """Return how long the job is likely to run in all, or None if nothing tells."""
        estimate = self._believed_estimate(job, now)
        if estimate is None:
            namespace = self._namespace(job)
            if not namespace.trust.value and namespace.history.typical is not None:
                # The guess below would give the same, at ten times the cost.
                estimate = _as_time(namespace.history.typical)
            elif guess := self._guess(job, now):
                estimate = _as_time(guess.trusted)
        return min(estimate, job.time_limit) if estimate and job.time_limit else estimate

    def exposure(self, job: Job, now: int) -> float:
        """Return how many of the template's jobs run on our estimate, for each that taught it.

        A job's own estimate removes that doubt. But a long one must first have proved true, or it
        would pay to claim a little more than we expect.
        """
        template = self._template(job)
        if self._believed_estimate(job, now) and (
            self._is_short(job) is not False or have_held(template.own_estimates, False, now)
        ):
            return 0.0
        return template.running / (1 + len(template.ended))

    def remaining(self, job: Job, now: int, quantiles: Iterable[float]) -> list[int]:
        """Return how much longer the job may run, at each quantile from 0 to below 1.

        No such time is 0. A waiting job is taken to start now.
        """
        age = max(0, now - job.start) if job.node else 0
        durations, first = self._outlasting(job, age, now)
        count = len(durations) - first
        left = [durations[first + int(quantile * count)] - age for quantile in quantiles]
        if job.time_limit and job.time_limit > age:
            return [min(each, job.time_limit - age) for each in left]
        return left

    def overdue_at(self, job: Job) -> int:
        """Return the time from which a running job is no longer expected to end.

        Its template may bring that forward. But a job that is known to be long is no service, so
        it always gets twice its believed estimate, and twice what is usual for its template, or
        if that has no history, for its namespace.
        """
        horizon = self.overall.horizon_of(job.request)
        if job.template and (own := self._template(job).ascending):
            usually = usual(own)
            if len(own) >= ENOUGH:
                horizon = min(horizon, FAR_OLDER * usually)
            horizon = max(horizon, OUTLIVED * usually)
        elif job.namespace and (own := self._namespace(job).history.ascending):
            horizon = max(horizon, OUTLIVED * usual(own))
        if job.estimate and (tracked := self._running.get(job.leader or job)) and tracked.theirs:
            horizon = max(horizon, OUTLIVED * tracked.theirs)
        return job.start + horizon

    def sequel_of(self, job: Job) -> Sequel:
        """Return what usually follows such a job in its run."""
        return self._template(job).sequel

    # The bounds on waits use these, which no flood of short jobs can bring forward.

    @property
    def patient_horizon(self) -> int:
        """Return how far off an end may be and still be worth waiting for."""
        return _at_least_past(self.overall.horizon, self.routines.overall.longest)

    def patiently_overdue_at(self, job: Job) -> int:
        """Return when a job is overdue, or later if jobs like it routinely run for longer."""
        age = self.overdue_at(job) - job.start
        return job.start + _at_least_past(age, self.routines.longest_like(job))

    def stuck_at(self, job: Job) -> int:
        """Return the time from which a running job may be waiting for one that is held.

        An early end to a hold costs little, and a deadlock much. So the job's own estimate does not
        count, and its history counts only for durations that are routine in the pool.
        """
        horizon = self.overall.horizon_of(job.request)
        if self.is_classic:
            return job.start + horizon
        of_template = job.template and self._template(job).ascending
        own = of_template or self._namespace(job).history.ascending
        like = max(self.routines.longest_like(job), usual(own) if own else 0)
        routine = min(like, self.routines.overall.longest)
        return job.start + _at_least_past(horizon, routine)

    # `explain` uses these.

    def history_of(self, job: Job) -> History:
        """Return the history of the job's template."""
        return self._template(job)

    def believes(self, job: Job, now: int) -> bool:
        """Return whether the job's own estimate counts."""
        return self._believed_estimate(job, now) is not None

    # The cluster calls these, and so does a driver that knows of earlier jobs.

    def note_start(self, job: Job) -> None:
        if job.stays:
            return
        execution, guess = Execution(job.start), self._guess(job, job.start)
        theirs = self._believed_estimate(job, job.start)
        namespace, histories = self._use(job)
        for history in histories:
            history.add_execution(execution)
        template = histories[0]
        template.running += 1
        own, firsts = None, None
        if job.estimate:
            own = OwnEstimate(execution, job.estimate, _as_time(guess.trusted) if guess else None)
            if not template.own_estimates:
                add_estimate(firsts := namespace.first_estimates, own)
            add_estimate(template.own_estimates, own)
        self._running[job] = Tracked(execution, template, guess, own, theirs, firsts)

    def note_end(self, job: Job, now: int) -> None:
        duration = now - job.working_since(now)
        self.overall.learn(job.request, duration)
        self.learnt_until = max(self.learnt_until, now)
        if not has_mostly_worked(job, now):
            self.forget(job)
            return
        self.routines.learn(job, duration, now)
        namespace, histories = self._use(job)
        for history in namespace.history, *histories:
            history.add_duration(duration)
        if tracked := self._running.pop(job, None):
            tracked.execution.duration = duration
            tracked.template.running -= 1
            if tracked.own:
                settle_estimate(tracked.template.own_estimates, tracked.own)
                if tracked.firsts is not None:
                    settle_estimate(tracked.firsts, tracked.own)
            self._judge(tracked, namespace, log(duration))

    def note_earlier(self, job: Job, end: int) -> None:
        """Learn from a job that had run from its `start` to this end before we saw it."""
        self.note_start(job)
        self.note_end(job, end)

    def note_sequel(
        self, namespace: str, template: str, time: int, work: int, longest: int = 0
    ) -> None:
        """Learn what followed a template in a finished run. Jobs with none are too unlike."""
        templates = self.namespaces.by_name.get(namespace, _NO_NAMESPACE).templates
        if template and (history := templates.get((template, None))):
            history.sequel = history.sequel.with_run(time, work, max(time, longest))

    def forget(self, job: Job) -> None:
        """Forget a job that has given up its room without running to its end."""
        if tracked := self._running.pop(job, None):
            tracked.template.running -= 1
            _, template, alike = self._histories(job)
            template.drop_execution(tracked.execution)
            alike.drop_execution(tracked.execution)
            for kept in template.own_estimates, tracked.firsts or []:
                kept[:] = [own for own in kept if own.execution is not tracked.execution]

    def forget_running(self) -> None:
        for job in list(self._running):
            self.forget(job)

    def _judge(self, tracked: Tracked, namespace: Namespace, actual: float) -> None:
        if guess := tracked.guess:
            base = guess.by_namespace
            namespace.trust.learn(guess.by_template - base, actual - base, assumed_slope=1)
        if tracked.theirs:
            self.trust.learn(log(tracked.theirs), actual, assumed_slope=0)
            self.misses.append(exp(abs(log(tracked.theirs) - actual)))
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

    def _believed_estimate(self, job: Job, now: int) -> int | None:
        if not job.estimate:
            return None
        template, is_short = self._template(job), None if self.is_classic else self._is_short(job)
        believed = have_held(template.own_estimates, is_short, now)
        if believed is None and self.is_classic:
            believed = is_in_range(job.estimate, template.ascending)
        elif believed is None:
            # Jobs with no template are too unlike for their durations to contradict an estimate.
            believed = (
                not job.template or is_plausible(job.estimate, template.ascending)
            ) and not are_discredited(self._namespace(job).first_estimates, is_short, now)
        return job.estimate if believed else None

    def _is_short(self, job: Job) -> bool | None:
        """Say whether the job's own estimate is below what is typical, if we know of either."""
        for history in self._template(job), self._namespace(job).history, self.overall:
            if job.estimate and history.typical is not None:
                return log(job.estimate) < history.typical
        return None

    def _outlasting(self, job: Job, age: int, now: int) -> tuple[list[int], int]:
        """Return the sorted durations of similar jobs, and where those above its age begin."""
        if (theirs := self._believed_estimate(job, now)) and theirs > age:
            return [theirs], 0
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
        return self._namespace(job).templates.get((job.template, None), _NO_HISTORY)

    def _histories(self, job: Job) -> tuple[Namespace, TemplateHistory, TemplateHistory]:
        """Return the job's namespace, and the histories of its template and of its request."""
        namespace = self._namespace(job)
        get = namespace.templates.get
        return namespace, get((job.template, None), _NO_HISTORY), get(_alike(job), _NO_HISTORY)

    def _use(self, job: Job) -> tuple[Namespace, list[TemplateHistory]]:
        """Return the job's namespace and histories for writing, and make any that are missing.

        Jobs with no template are not told apart by request. That would teach little but that large
        jobs run longer, and to put those last costs more in packing than it saves.
        """
        namespace = self.namespaces.use(job.namespace)
        keys: list[Key] = [(job.template, None), _alike(job)] if job.template else [("", None)]
        return namespace, [self.namespaces.use_template(namespace, key) for key in keys]


def has_mostly_worked(job: Job, now: int) -> bool:
    """Say whether a job has spent most of its time at work, and not perhaps waiting for others."""
    duration = now - job.working_since(now)
    return duration > 0 and duration >= MOSTLY * (now - job.start)


def _at_least_past(horizon: int, routine: int) -> int:
    """Move a horizon that routine jobs outlast. Short jobs have then crowded those out."""
    return OUTLIVED * routine if routine >= horizon else horizon


def _alike(job: Job) -> Key:
    return job.template, stated(job.request)


def _as_time(log_of_it: float) -> int:
    return round(exp(log_of_it)) or 1
