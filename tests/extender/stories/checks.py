"""These are the promises that the extender must keep in every story."""

from enum import StrEnum
from typing import NamedTuple

from policies.core.amounts import SECOND
from tests.extender.stories.gangs import LONGEST_GRACE
from tests.extender.stories.moment import Moment, story_of

# A gang's victims have all gone, and it has been bound, within this time.
TO_START = (LONGEST_GRACE + 2) * SECOND


class Fault(StrEnum):
    STRANDED = "Stranded beside room"
    DEADLOCK = "Foreseeable deadlock"
    EVICTED_FOR_HELD = "Evicted for a held pod"
    EVICTED_IN_VAIN = "Evicted in vain"
    SPLIT = "Gang bound in part"
    ERROR = "Internal error"


class Binding(NamedTuple):
    name: str
    node: str
    before: Moment

    @property
    def pod(self):
        return self.before.pods[self.name]


class Checks:
    """It watches one world. `faults` has the first of each kind, in words."""

    def __init__(self, world):
        self.world, self.api = world, world.api
        self.faults = {}
        self._bindings = []
        self._checked = 0  # So many bindings were before the last call of `after_settling`.
        self._owed = {}  # Each gang that has evicted, and has yet to start, has that moment here.
        self._fitted = []  # These evictions of this instant were for a pod that had room.
        world.on_binding = self._note_binding
        evict = self.api.evict

        def check_and_evict(name, for_pod):
            if name not in self.api.terminating:
                self._check_eviction(name, self.api.pods[for_pod])
            evict(name, for_pod)

        self.api.evict = check_and_evict

    def _note(self, fault, words):
        self.faults.setdefault(fault, words)

    def _note_binding(self, pod, node):
        before, story = Moment(self.world), story_of(pod.name)
        self._bindings.append(Binding(pod.name, node, before))
        if before.lacks.get(story) == 1:
            self._owed.pop(story, None)

    def _check_eviction(self, victim, preemptor):
        """We have held a preemptor if it fits now, or if we gave its last room to a lower priority.

        The second counts only while it would still fit, but for the lower priorities since then.
        kube-scheduler alone does neither, since it tries the highest priority first.
        """
        now, story = Moment(self.world), story_of(preemptor.name)
        if now.lacks.get(story) and self._controller(story).minimum > 1:
            self._owed[story] = now
        if now.can_start(preemptor, now.placed) and not self._may_be_promised(preemptor):
            self._fitted.append((victim, preemptor, now, len(self._bindings)))
        since = set()
        for binding in reversed(self._bindings):
            before, lower = binding.before, binding.pod
            if preemptor.uid not in (pod.uid for pod in before.waiting):
                break
            if lower.priority >= preemptor.priority or lower.name not in now.placed:
                continue
            since.add(lower.name)
            as_it_was = before.pods[preemptor.name]
            if (
                before.can_start(as_it_was, before.placed)
                and not before.can_start(as_it_was, before.placed | {lower.name: binding.node})
                and now.can_start(preemptor, _without(now.placed, since))
            ):
                words = f"{victim} for {preemptor.name}, whose room {lower.name} was given"
                self._note(Fault.EVICTED_FOR_HELD, words)

    def _may_be_promised(self, pod):
        """We cannot see which room another gang has evicted for, and that counts as taken."""
        others = (then.waiting_of(story) for story, then in self._owed.items())
        return any(its[0].priority >= pod.priority and pod not in its for its in others)

    def _check_preemptors_that_fitted(self):
        """Their room may have been reserved for pods that were bound in the same instant."""
        for victim, preemptor, then, first in self._fitted:
            rivals = {
                each.name: each.node
                for each in self._bindings[first:]
                if each.pod.priority >= preemptor.priority and each.name in then.pods
                if story_of(each.name) != story_of(preemptor.name)
            }
            if then.can_start(preemptor, then.placed | rivals):
                self._note(Fault.EVICTED_FOR_HELD, f"{victim} for {preemptor.name}, which fitted")
        self._fitted.clear()

    def after_settling(self):
        self._check_preemptors_that_fitted()
        self._check_that_gangs_start_whole(self._bindings[self._checked :])
        self._checked = len(self._bindings)
        for story, then in list(self._owed.items()):
            if self._has_changed_for(story, then):
                del self._owed[story]
            elif self.api.now > then.at + TO_START:
                self._note(Fault.EVICTED_IN_VAIN, f"{story} has evicted, and has not started")

    def _check_that_gangs_start_whole(self, bindings):
        """If none of a gang ran as an instant began, all that it lacks must be bound in it."""
        by_story = {}
        for binding in bindings:
            by_story.setdefault(story_of(binding.name), []).append(binding)
        for story, its in by_story.items():
            before = its[0].before
            ran = [p for p in before.pods.values() if p.node and not (p.finished or p.deleting)]
            ran += (each.victim for each in self.api.evictions if each.at == before.at)
            lacked = before.lacks.get(story, 0)
            if len(its) < lacked and not any(story_of(pod.name) == story for pod in ran):
                self._note(Fault.SPLIT, f"{len(its)} of the {lacked} that {story} lacked")

    def _has_changed_for(self, story, then):
        """A node or a member has gone, or a pod that outranks the gang has come for room."""
        api, members = self.api, [p for p in then.pods.values() if story_of(p.name) == story]
        controller, priority = self._controller(story), members[0].priority
        active = {pod.uid for pod in controller.active()}
        newer = (each.pod for each in self._bindings if each.before.at >= then.at)
        nominated = (pod for pod in map(api.pods.get, api.pending) if pod.nominated)
        return (
            not controller.lacks()
            or not then.nodes.keys() <= api.nodes.keys()
            or any(not (p.finished or p.deleting or p.uid in active) for p in members)
            or any(pod.priority > priority for pod in (*newer, *nominated))
        )

    def _controller(self, story):
        return next(each for each in self.world.controllers if each.name == story)

    def at_the_end(self, unfinished):
        if self.world.errors + self.world.metric("errors_total"):
            self._note(Fault.ERROR, "the log has its traceback")
        end = Moment(self.world)
        waiting = [pod for pod in end.waiting if story_of(pod.name) in unfinished]
        if stranded := [
            pod.name for pod in waiting if end.can_start(pod, end.placed, with_any_members=True)
        ]:
            self._note(Fault.STRANDED, " ".join(stranded))
        elif stuck := self._foreseeable_deadlock(end, waiting):
            self._note(Fault.DEADLOCK, " ".join(sorted(stuck)))

    def _foreseeable_deadlock(self, end, waiting):
        """Return stories that block one another with pods that existed at the fatal binding.

        Otherwise the deadlock came of a pod that was made later: a child, a rollout's next replica
        or a replacement. Until then its story looked like one that would end by itself.
        """
        stories, placed = {story_of(pod.name) for pod in waiting}, {}
        for binding in self._bindings:
            pod = end.pods.get(binding.name)
            if binding.name in end.placed and pod.uid == binding.pod.uid:
                if story_of(binding.name) in stories:
                    placed[binding.name] = binding.node
                if _blocked(end, placed, end.waiting):
                    known = {pod.uid for pod in binding.before.waiting}
                    pods = [pod for pod in end.pods.values() if pod.uid in known]
                    return _blocked(end, placed, pods)
        return set()


def _blocked(end, placed, pods):
    """Return the stories of `placed` that can never add their other pods, if the rest all end."""
    stories = {story_of(name) for name in placed}
    for story in sorted(stories):
        rest = [pod for pod in pods if story_of(pod.name) == story and pod.name not in placed]
        needed = min(len(rest), end.lacks.get(story) or len(rest))
        if not rest or end.can_place(rest, needed, placed):
            others = {name: node for name, node in placed.items() if story_of(name) != story}
            return _blocked(end, others, pods)
    return stories


def _without(placed, names):
    return {name: node for name, node in placed.items() if name not in names}
