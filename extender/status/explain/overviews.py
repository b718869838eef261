"""This is the extender's side of `snugfit explain` for a run, a Job or a namespace's queue.

An overview names nothing outside the namespace that was asked about.
"""

from collections.abc import Iterable
from copy import copy
from heapq import nsmallest
from operator import attrgetter

from extender.forecast.calibration import Forecast
from extender.kube.objects.pods import Pod
from extender.kube.objects.run_names import JOB, OWN, POD, WORKFLOW, RunName, name_of
from extender.scheduling.cache.cache import Cache
from extender.scheduling.extender import Extender
from extender.scheduling.reasons import reason
from extender.status import words
from extender.status.expectations import Untold, in_a_list
from extender.status.explain.diagnosis import Diagnosis
from extender.status.explain.explanation import NEW_NODE
from extender.status.explain.lookup import FAILING_OPEN, slack_figures, starts_in
from extender.status.explain.overview import Overview, Progress, WaitingPod
from extender.status.explain.question import About, Question
from extender.status.explain.run_details import figures_of, progress_of, when_it_ends
from extender.status.runs import Path, RunReader
from extender.status.scale_up import ScaleUp, about_several, scale_up_of
from extender.status.snapshot import Snapshot, Waiter, in_turns
from policies.core.model import Job
from policies.core.runs.runs import LINGER, FinishedRun
from snugfit_common.wording import counted

LISTED = 30  # An overview lists at most this many pods.

_NOUNS = {About.JOB: "Job", About.JOB_OR_RUN: "Job or run"}
_UNKNOWN = (
    "It may be misspelt, be in another namespace, have finished long ago, or have no pod for "
    "snugfit yet, as while Kueue holds its pods. With no name, `snugfit explain` lists the waiting "
    "pods and their runs."
)
_IDLE = (
    "It has ended, or is between two steps. It counts as finished once it has had no pod for "
    f"{words.about(LINGER)}."
)


def overview(extender: Extender, question: Question) -> Overview:
    if why_open := extender.why_open():
        state, advice = FAILING_OPEN[why_open]
        details = {"Extender": [advice]}
        answer = Overview(
            subject=_subject(question), state=state, reason=reason(state), details=details
        )
    elif question.about is About.QUEUE:
        answer = _Inquiry(extender, question).about_the_queue()
    else:
        answer = _Inquiry(extender, question).about_the_name()
    answer.scheduler, answer.leading = extender.settings.scheduler_name, extender.leading
    answer.namespace = question.namespace
    return answer


def _subject(question: Question) -> str:
    if question.about is About.QUEUE:
        return question.namespace
    title = f"{question.namespace}/{question.name}"
    return title if question.about is About.JOB_OR_RUN else f"{question.about} {title}"


class _Inquiry:
    def __init__(self, extender: Extender, question: Question) -> None:
        self._extender, self._question = extender, question
        with extender.reading() as cache:
            self._snapshot = Snapshot(cache, extender.clock())
        self._runs = RunReader(extender, self._snapshot, question.namespace)

    def about_the_queue(self) -> Overview:
        waiters, subject = self._runs.waiters, self._question.namespace
        if not waiters:
            return Overview(subject=subject, state=Progress.IDLE, reason="no pod waits for snugfit")
        runs = counted(len(self._runs.waiting), "run")
        answer = Overview(
            subject=subject,
            state=Progress.WAITING,
            reason=f"{counted(len(waiters), 'pod')} waiting, of {runs}",
            waiting=len(waiters),
            pods=self._rows(_oldest(waiters)),
        )
        self._tell_who_asks(answer, waiters)
        return answer

    def about_the_name(self) -> Overview:
        """Look among the runs that have pods now, then among those that had some lately."""
        question = self._question
        pods = self._pods_of_the_job()
        with self._extender.reading() as cache:
            runs = cache.pool.cluster.runs
            active, idle = list(runs.active), list(runs.idle)
            jobs_run = cache.pool.lineage_of(pods[0]).run if pods else None
            finished = list(self._extender.journal.finished_runs)
        found = self._matching([*active, *self._runs.waiting])
        if jobs_run:
            found = {name: key for name, key in found.items() if key != jobs_run}
            found[RunName(question.namespace, JOB, question.name)] = jobs_run
        found = found or self._matching(idle)
        past = {} if found else self._matching(run.key for run in finished)
        if len(found or past) > 1:
            return self._ambiguous(found or past)
        for name, key in found.items():
            return self._about_the_run(name, key, pods)
        for name, key in past.items():
            return self._about_the_finished(name, next(r for r in finished[::-1] if r.key == key))
        noun = _NOUNS.get(question.about, question.about)
        return Overview(
            subject=_subject(question),
            state=Progress.UNKNOWN,
            reason=f"snugfit knows no such {noun}",
            details={"Why": [_UNKNOWN]},
        )

    def _pods_of_the_job(self) -> list[Pod]:
        """Return the pods of ours that a Job of the name has, waiting or running."""
        question, snapshot = self._question, self._snapshot
        if not question.may_name_a_job:
            return []
        with self._extender.reading() as cache:
            bound = list(cache.pool.bound.values())
        assigned = (pod for pods in snapshot.assigned.values() for pod in pods)
        pods = {
            pod.uid: pod
            for pod in (*(waiter.pod for waiter in self._runs.waiters), *assigned, *bound)
            if pod.owner
            and (pod.owner.name, pod.owner.kind) == (question.name, JOB)
            and pod.namespace == question.namespace
            and pod.scheduler == snapshot.settings.scheduler_name
        }
        return list(pods.values())

    def _matching(self, keys: Iterable[str]) -> dict[RunName, str]:
        """Return the keys that the question may mean. Of two runs named alike, the later counts."""
        question, prefix = self._question, f"{self._question.namespace}/"
        names = ((name_of(key), key) for key in keys if key.startswith(prefix))
        found = {name: key for name, key in names if name.answers_to(question.name)}
        if question.about is About.JOB_OR_RUN:  # A pod of that name has been looked for already.
            return {name: key for name, key in found.items() if name.source != POD}
        source = {About.JOB: JOB, About.WORKFLOW: WORKFLOW}.get(question.about, OWN)
        exact = RunName(question.namespace, source, question.name)
        if exact in found:
            return {exact: found[exact]}
        return found if question.about is About.RUN else {}

    def _ambiguous(self, names: Iterable[RunName]) -> Overview:
        arguments = sorted(name.argument for name in names)
        return Overview(
            subject=_subject(self._question),
            state=Progress.AMBIGUOUS,
            reason=f"{len(arguments):,} runs have this name. "
            f"Ask about one of {words.listing(arguments, 2 * words.NAMED)}",
        )

    def _about_the_run(self, name: RunName, key: str, jobs_pods: list[Pod]) -> Overview:
        """Describe a run. If the question is about a Job, list only the pods that it has in it."""
        reader, now = self._runs, self._snapshot.now
        uids = {pod.uid for pod in jobs_pods} or {job.name for job in reader.waiting.get(key, ())}
        waiters = [waiter for waiter in reader.waiters if waiter.pod.uid in uids]
        listed = _oldest(waiters)
        run = reader.views([key], also=self._jobs_of(listed)).get(key)
        running = run.running if run and not jobs_pods else len(uids) - len(waiters)
        answer = Overview(
            subject=_subject_of(name),
            state=Progress.WAITING if waiters else Progress.RUNNING,
            reason=f"{counted(len(waiters), 'pod')} waiting, and {running:,} running",
            waiting=len(waiters),
            pods=self._rows(listed),
        )
        if run:  # A Job has none if its pods request nothing.
            answer.run = figures_of(run, now)
            answer.details = {"Run": [progress_of(run, now)], "Run ends": [*when_it_ends(run)]}
            if run.longest:
                answer.details["Critical pod"] = [self._about_the_critical(run.longest)]
        if not (waiters or running):
            answer.state, answer.reason = Progress.IDLE, "none of its pods waits or runs"
            answer.details["Run ends"] = [_IDLE]
        self._tell_who_asks(answer, waiters)
        return answer

    def _tell_who_asks(self, answer: Overview, waiters: list[Waiter]) -> None:
        if self._snapshot.settings.scales_up:
            answer.asking = sum(waiter.pod.wants_a_node for waiter in waiters)
            if said := about_several(self._scale_ups(waiters), "waiting pod"):
                answer.details[NEW_NODE] = [said]

    def _scale_ups(self, waiters: list[Waiter]) -> list[ScaleUp | None]:
        def read(cache: Cache, waiter: Waiter) -> ScaleUp | None:
            pending = cache.pending.get(waiter.pod.uid)
            return scale_up_of(cache, pending) if pending else None

        return in_turns(self._extender, waiters, read)

    def _about_the_critical(self, path: Path) -> str:
        pod = path.pod
        with self._extender.reading() as cache:
            pending = copy(cache.pending.get(pod.uid))
        if pending is None:
            return f"{pod.name}, which has about {words.about(path.own or 0)} left to run."
        why = Diagnosis(self._extender, pending, self._snapshot).why
        # This leaves out for whom room is kept, since that pod may be in another namespace.
        said = reason(why, self._snapshot.settings.policy, cause=pending.unmodelled)
        return f"{pod.name}: {said}."

    def _about_the_finished(self, name: RunName, run: FinishedRun) -> Overview:
        queueing = f"about {words.about(run.delay)}" if run.delay else "none"
        took = (
            f"It had {counted(run.jobs, 'pod')} and took {words.age(run.time)}, "
            f"of which {queueing} was due to queueing."
        )
        return Overview(
            subject=_subject_of(name),
            state=Progress.FINISHED,
            reason=f"it finished {words.age(self._snapshot.now - run.end)} ago",
            details={"Run": [took]},
        )

    def _jobs_of(self, waiters: list[Waiter]) -> list[Job]:
        return [job for waiter in waiters if (job := self._runs.jobs.get(waiter.pod.uid))]

    def _rows(self, waiters: list[Waiter]) -> list[WaitingPod]:
        reader, jobs = self._runs, self._jobs_of(waiters)
        starts = dict(zip((job.name for job in jobs), reader.starts(jobs), strict=True))
        paths = {path.pod.uid: path for path in reader.paths(jobs)}
        runs = reader.without_ends({job.run for job in jobs if job.run})
        rows = []
        for waiter, scale_up in zip(waiters, self._scale_ups(waiters), strict=True):
            start = starts.get(waiter.pod.uid, Untold.NOT_OURS)
            start = in_a_list(start, waiter.pod, self._snapshot)
            path = paths.get(waiter.pod.uid)
            run = runs.get(path.job.run or "") if path else None
            rows.append(
                WaitingPod(
                    waiter.pod.name,
                    run.name.name if run and not run.is_lone else None,
                    words.seconds(self._snapshot.now - waiter.arrival),
                    *slack_figures(run, path),
                    starts_in(start),
                    "" if isinstance(start, Forecast) else start.value,
                    scale_up,
                )
            )
        return rows


def _oldest(waiters: list[Waiter]) -> list[Waiter]:
    return nsmallest(LISTED, waiters, key=attrgetter("arrival", "order"))


def _subject_of(name: RunName) -> str:
    about = {JOB: About.JOB, WORKFLOW: About.WORKFLOW}.get(name.source, About.RUN)
    return f"{about} {name.title}"
