"""This is Kubernetes' Job controller, with the status that it writes."""

from tests.extender.stories.controllers.controller import (
    Controller,
    minimum_mark,
    owner,
    raw_object,
)

INDEX = "batch.kubernetes.io/job-completion-index"
ON_DISRUPTION = {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]}


class Job(Controller):
    """A pod's work begins once the minimum runs or is over, and then ends apart from the others.

    `seconds` has the work of each completion. Those in `failing` fail, with no retry.
    """

    def __init__(
        self,
        world,
        name,
        spec,
        requests,
        seconds,
        *,
        parallelism,
        minimum=0,
        is_indexed=False,
        failing=(),
        is_collected=False,
    ):
        super().__init__(world, name, spec)
        self.requests, self.seconds, self.parallelism = requests, seconds, parallelism
        self.minimum, self.failing, self.is_collected = minimum, failing, is_collected
        self.is_indexed = is_indexed or bool(failing)
        self.is_suspended = False
        self.succeeded, self.failed_for_good, self.failures = set(), set(), 0
        self._names = {}  # Each index that is under way has its pod here.
        self._has_worked = {}
        self._written = None

    def sync(self):
        self._write()
        self._forget_the_lost()
        self._work()
        if self.is_suspended:
            self.delete_all()
            self._names.clear()
        else:
            self._make_pods()
        self._write()
        if self.is_collected:  # Its finalizer has kept each pod until the status counted it.
            for pod in self.pods():
                if pod.finished:
                    self.api.delete(pod.name)
        self.is_done = self._over == len(self.seconds)

    def lacks(self):
        """Successes count towards the minimum, and pods that will never be made are not missed."""
        running = sum(bool(pod.node) for pod in self.active())
        left = len(self.seconds) - self._over
        return max(0, min(self.minimum - len(self.succeeded), left) - running)

    @property
    def _over(self):
        return len(self.succeeded) + len(self.failed_for_good)

    def _forget_the_lost(self):
        """With a failure policy, a pod is replaced only once it has stopped, and is no failure."""
        for index, name in list(self._names.items()):
            has_stopped = name not in self.api.pods or self.api.pods[name].finished
            if has_stopped or not (self.failing or self.is_active(name)):
                del self._names[index]
                self.failures += not self.failing

    def _work(self):
        working = {index: name for index, name in self._names.items() if self.is_working(name)}
        has_met = len(working) + self._over >= self.minimum
        for index, name in working.items():
            if has_met and name not in self._has_worked:
                self._has_worked[name] = self.world.after(self.seconds[index])
            if name in self._has_worked and self._has_worked[name]():
                fails = index in self.failing
                self.api.update(name, "status", phase="Failed" if fails else "Succeeded")
                (self.failed_for_good if fails else self.succeeded).add(index)
                self.failures += fails
                del self._names[index]

    def _make_pods(self):
        taken = {*self.succeeded, *self.failed_for_good, *self._names}
        left = [index for index in range(len(self.seconds)) if index not in taken]
        for index in left[: self.parallelism - len(self._names)]:
            marks = {INDEX: str(index)} if self.is_indexed else {}
            labels = {
                "app": self.name,
                "batch.kubernetes.io/job-name": self.name,
                "batch.kubernetes.io/controller-uid": self.name,
            }
            metadata = {"labels": labels | marks, "annotations": minimum_mark(self.minimum) | marks}
            self._names[index] = self.make(
                index if self.is_indexed else "pod",
                self.requests,
                metadata | owner("Job", self.name),
            )

    def _write(self):
        spec = {
            "parallelism": self.parallelism,
            "completions": len(self.seconds),
            "completionMode": "Indexed" if self.is_indexed else "NonIndexed",
            "suspend": self.is_suspended,
            "backoffLimit": 2**31 - 1,
            "podReplacementPolicy": "Failed" if self.failing else "TerminatingOrFailed",
            "template": {"metadata": {"annotations": minimum_mark(self.minimum)}},
        }
        status = {
            "active": len(self.active()),
            "terminating": sum(pod.deleting for pod in self.pods()),
            "succeeded": len(self.succeeded),
            "failed": self.failures,
            "uncountedTerminatedPods": {},
        }
        if self.is_indexed:
            status["completedIndexes"] = _ranges(self.succeeded)
        if self.failing:
            spec |= {"backoffLimitPerIndex": 0, "podFailurePolicy": {"rules": [ON_DISRUPTION]}}
            status["failedIndexes"] = _ranges(self.failed_for_good)
        if self.is_suspended:
            status["conditions"] = [{"type": "Suspended", "status": "True"}]
        if self._written != (spec, status):
            self._written = spec, status
            self.world.put("jobs", raw_object(self.name, spec, status))


def _ranges(indexes):
    """Write indexes as Kubernetes does, such as 0-2,4,5."""
    firsts = sorted(index for index in indexes if index - 1 not in indexes)
    lasts = sorted(index for index in indexes if index + 1 not in indexes)
    return ",".join(
        str(first) if first == last else f"{first}{',' if last == first + 1 else '-'}{last}"
        for first, last in zip(firsts, lasts, strict=True)
    )
