"""The last step of the cycle brings the pods' signals in line with the jobs that ask.

It compares what should be with the watch's copy of the pod. So a patch that has lost a race needs
no care: the newer copy comes by the watch, and is judged afresh. A new leader knows the signals by
their message, so they outlast a restart. One that lacks `--scale-up-after` withdraws them.
"""

from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.scale_up.signal import Signal
from policies.core.groups.group import Stage
from policies.core.scaling.asking import Ground


class Signalling:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._pool, self._news = cache, cache.pool, cache.news
        self._queue = cache.outbox.signals

    def note_those_that_asked(self) -> None:
        """Have a new job ask if its pod did, or if the autoscaler sees that pod anyway.

        Do it before the policy decides, or a new node could go to another pod.
        """
        cache, asking = self._cache, self._pool.decider.asking
        if asking is None:
            return
        gangs = set()
        for pending in self._news.asking:
            has_asked = pending.ground or pending.pod.wants_a_node
            if not (has_asked and pending.job and pending.state is State.QUEUED):
                continue
            gang = cache.gangs.governing(pending)
            if gang and not pending.ground:
                gangs.add(gang)
            asking.note_asked(pending.job)
        for gang in gangs:  # One member's word counts for all.
            self._news.asking.update({each.pending: None for each in gang.members.values()})

    def send_all(self) -> None:
        """Leave the signals as they are while we cannot decide. They are reviewed once we can."""
        news = self._news
        if self._cache.enforcing:
            for pending in news.asking:
                self._review(pending)
            for pod in self._cache.strays.take_new():
                self._queue.want(Signal(pod))
        news.asking.clear()

    def _review(self, pending: PendingPod) -> None:
        pod, ground = pending.pod, self._ground_of(pending)
        pending.ground = ground = ground and (pending.ground or ground)  # The first one stays.
        if not self._is_ours_to_mark(pending):
            self._queue.cancel(pod.uid)
        elif ground and not (pod.wants_a_node or pending.cannot_signal):
            self._queue.want(Signal(pod, ground, self._rank(pending)))
        elif pod.signal and not ground:
            self._queue.want(Signal(pod))
        else:
            self._queue.cancel(pod.uid)

    def _ground_of(self, pending: PendingPod) -> Ground | None:
        decider, job = self._pool.decider, pending.job
        if decider.asking is None:
            return None
        if (gang := self._cache.gangs.governing(pending)) and gang.behind:
            # A leader awaits its turn outside the queue, but only for lack of room. If it did not
            # ask, a service would gain one replica for every two boots.
            if self._cache.now >= pending.arrival + decider.asking.after:
                return Ground.WAITED
            return None if pending.pod.max_hold is None else Ground.MAX_HOLD
        if not (job and pending.state is State.QUEUED):
            return None
        if job.min_count and job.group in decider.withholding.promises:
            return None  # Its victims are leaving, and autoscalers skip a nominated pod too.
        return decider.asking.ground_of(job)

    def _is_ours_to_mark(self, pending: PendingPod) -> bool:
        """Once the gate is lifted, kube-scheduler binds the pod or writes its own condition."""
        if not pending.is_gated or (pending.wake_mark and not pending.cannot_be_woken):
            return False
        gang = self._cache.gangs.governing(pending)
        return gang is None or gang.group.stage is not Stage.UNDEFINED  # That is soon settled.

    def _rank(self, pending: PendingPod) -> tuple[int, ...]:
        """Go by priority, then by haste, then by age. A gang's members stay together."""
        job = pending.job or self._pool.job_of(pending.pod, pending.arrival, pending.order)
        gang = self._pool.cluster.gangs.of_group(job.group) if job.group and job.min_count else None
        has_a_date = (gang.due_at if gang else job.max_hold) is not None
        can_wait = not has_a_date and pending.ground is Ground.WAITED
        return -(gang or job).priority, can_wait, (gang.oldest if gang else job).order
