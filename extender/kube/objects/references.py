"""Keep the objects that pods refer to: claims, volumes, classes, controllers, PodGroups, quotas."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

from extender.kube.marks.gangs import PodGroup
from extender.kube.objects.budgets import Budget
from extender.kube.objects.controllers import Controller, Controllers
from extender.kube.objects.dra.inventory import Concerned, Inventory
from extender.kube.objects.kinds import (
    ANY_POD_GROUP,
    BATCH_JOB,
    BUDGET,
    CLAIM,
    CONTROLLERS,
    DEVICE_CLAIM,
    DEVICE_CLASS,
    NAMESPACE,
    POD_GROUPS,
    QUOTA,
    SLICE,
    STORAGE_CLASS,
    TAINT_RULE,
    VOLUME,
    Kind,
)
from extender.kube.objects.lineage import BatchJob, stated_minimum
from extender.kube.objects.pod_rules import NamespaceInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.quotas import Quota
from extender.kube.objects.volumes import Claim, Reach, Storage, Terms
from extender.kube.schema import Owner
from extender.kube.watch_state import WatchState

Concerns = Callable[[Pod], bool]


class Keyed(Protocol):
    @property
    def key(self) -> str: ...


class References:
    """This is what the extender or a recording knows of the objects that pods refer to.

    Each kind is optional. Without one, the pods that need it are left to kube-scheduler.
    """

    def __init__(self) -> None:
        self.watches: dict[str, WatchState] = {}  # Each kind that is watched has its state here.
        self.jobs: dict[str, BatchJob] = {}
        self.controllers = Controllers()
        self.budgets: dict[str, Budget] = {}
        self.quotas: dict[str, Quota] = {}
        self.namespaces: dict[str, NamespaceInfo] = {}
        self._storage = storage = Storage({}, {}, {})
        self.devices = devices = Inventory()
        self._pod_groups: dict[Kind[Any, Any], dict[str, PodGroup]] = {
            kind: {} for kind in (*POD_GROUPS, ANY_POD_GROUP)
        }
        self._known: dict[Kind[Any, Any], Any] = {
            BUDGET: self.budgets,
            CLAIM: storage.claims,
            VOLUME: storage.volumes,
            STORAGE_CLASS: storage.classes,
            DEVICE_CLASS: devices.classes,
            DEVICE_CLAIM: devices.claims,
            SLICE: devices.slices,
            TAINT_RULE: devices.taint_rules,
            NAMESPACE: self.namespaces,
            **{kind: {} for kind in CONTROLLERS.values()},
            BATCH_JOB: self.jobs,
            QUOTA: self.quotas,
            **self._pod_groups,
        }
        self._rebound_claims: set[str] = set()  # A recording saw each bound to several volumes.

    @property
    def have_answered(self) -> bool:
        return all(state.listed or state.unavailable for state in self.watches.values())

    @property
    def device_watches(self) -> list[WatchState]:
        """Return the watches without which DRA's devices cannot be counted."""
        return [self.watches[k.name] for k in (DEVICE_CLAIM, SLICE) if k.name in self.watches]

    def reach_of(self, pod: Pod) -> Reach:
        claims = self.watches.get(CLAIM.name)
        if pod.claims and claims and claims.unavailable:
            return Reach(unknown="snugfit cannot read its volume claims")
        return self._storage.reach_of(pod)

    def older_volume_terms(self, pod: Pod) -> tuple[Terms, ...]:
        """Return where the volumes that existed before the pod let it run.

        A recording looks back, and a volume that was made for the pod may have followed it.
        """
        keys = (f"{pod.namespace}/{name}" for name in pod.claims)
        claims = (self._storage.claims.get(key) for key in keys if key not in self._rebound_claims)
        volumes = (self._storage.volumes.get(claim.volume) for claim in claims if claim)
        return tuple(
            volume.terms
            for volume in volumes
            if volume and volume.terms is not None and volume.provisioned < (pod.created or 0)
        )

    def minimum_of(self, pod: Pod) -> int | None:
        """Return the minimum that is stated for the pod's gang, or 0.

        It is None if that is up to a PodGroup which may be about to appear.
        """
        if (stated := stated_minimum(pod, self.jobs)) or not pod.pod_group:
            return stated
        if found := self._pod_group_of(pod):
            return found.minimum
        api_group = pod.pod_group.partition("/")[0]
        watches = (self.watches.get(k.name) for k in POD_GROUPS if k.name.endswith(f".{api_group}"))
        return None if any(each and not each.unavailable for each in watches) else 0

    def may_be_in_a_gang(self, pod: Pod) -> bool:
        minimum = self.minimum_of(pod)
        return minimum is None or minimum > 1

    def hides_controller_of(self, pod: Pod) -> bool:
        """Return whether the pod has a controller of a kind that we may not watch."""
        watch = pod.controller and self.watches.get(CONTROLLERS[pod.controller.kind].name)
        return bool(watch and watch.unavailable)

    def is_tried_whole(self, pod: Pod) -> bool:
        """Return whether kube-scheduler itself binds all of the pod's gang or none."""
        found = self._pod_group_of(pod) if pod.has_native_group else None
        return found is not None and found.is_tried_whole and found.minimum > 1

    def _pod_group_of(self, pod: Pod) -> PodGroup | None:
        found = (of_a_kind.get(pod.pod_group) for of_a_kind in self._pod_groups.values())
        return next(filter(None, found), None)

    def missing_from(self, kind: Kind[Any, Any], listed: Sequence[Keyed]) -> list[Keyed]:
        keys = {each.key for each in listed}
        return [each for key, each in self._known[kind].items() if key not in keys]

    def observe(self, kind: Kind[Any, Any], events: Sequence[tuple[bool, Keyed]]) -> set[str]:
        """Apply a watch's events, and return the keys whose news may matter to a pod."""
        known, changed = self._known[kind], set()
        for deleted, fact in events:
            old = known.get(fact.key)
            if deleted:
                known.pop(fact.key, None)
            elif old != fact:
                known[fact.key] = fact
            else:
                continue
            if kind in CONTROLLERS.values():
                self._observe_controller(deleted, fact)
                if deleted or _told_to_pods(old) == _told_to_pods(fact):
                    continue
            changed.add(fact.key)
        # A budget is read only to choose victims, and a quota only to explain.
        return set() if kind in (BUDGET, QUOTA) else changed

    def observe_devices(
        self, kind: Kind[Any, Any], events: Sequence[tuple[bool, Keyed]]
    ) -> list[Concerned]:
        """Apply the events of one of `DRA_KINDS`, and return what each change bears on."""
        known, concerned = self._known[kind], []
        for deleted, fact in events:
            old, new = known.pop(fact.key, None), None if deleted else fact
            if new:
                known[fact.key] = new
            if old != new:
                concerned.append(self.devices.note(old, new))
        return concerned

    def _observe_controller(self, deleted: bool, fact: Keyed) -> None:
        controller = fact.controller if isinstance(fact, BatchJob) else fact
        if deleted:
            self.controllers.drop(fact.key)
        elif isinstance(controller, Controller):
            self.controllers.put(controller)

    def remember(self, kind: Kind[Any, Any], facts: Iterable[Keyed]) -> None:
        """Keep objects for a recording. It forgets none, as a pod's Job often goes with the pod."""
        known = self._known[kind]
        for fact in facts:
            if isinstance(fact, Claim):
                if fact.volume and known.setdefault(fact.key, fact).volume != fact.volume:
                    self._rebound_claims.add(fact.key)
            elif fact.key:  # A dump that was cleaned for sharing has no UIDs.
                known[fact.key] = fact

    def concerns(self, kind: Kind[Any, Any], keys: set[str]) -> Concerns:
        """Return a test for the pods that the news of these objects is about."""
        if kind is BATCH_JOB:
            return lambda pod: pod.owner is not None and pod.owner.uid in keys
        if kind in POD_GROUPS:
            return lambda pod: pod.pod_group in keys
        if kind is NAMESPACE:
            return lambda pod: pod.namespace in keys
        if kind is VOLUME:
            keys = {claim.key for claim in self._storage.claims.values() if claim.volume in keys}
        elif kind is not CLAIM:
            return lambda pod: True
        return lambda pod: any(f"{pod.namespace}/{name}" in keys for name in pod.claims)


def _told_to_pods(controller: Keyed | None) -> tuple[Owner | None, int]:
    """Return what a controller adds to its pods' own marks: a Job's owner, and its minimum.

    The rest changes often, and matters only to the gangs that wait.
    """
    if isinstance(controller, BatchJob):
        return controller.owner, controller.min_count
    return None, 0
