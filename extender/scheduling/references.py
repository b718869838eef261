"""The objects that pods refer to: volume claims and what stands behind them, devices, and Jobs."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from extender.kube.decoding import BATCH_JOB, CLAIM, DEVICE_CLASS, STORAGE_CLASS, VOLUME, Kind
from extender.kube.devices import DeviceClass, dra_backed
from extender.kube.lineage import BatchJob
from extender.kube.objects import Pod
from extender.kube.volumes import Reach, Storage
from extender.kube.watch_state import WatchState

Concerns = Callable[[Pod], bool]


class Keyed(Protocol):
    @property
    def key(self) -> str: ...


class References:
    """Each kind is optional. Without one, the pods that need it are left to kube-scheduler."""

    def __init__(self) -> None:
        self.watches: dict[str, WatchState] = {}  # By kind: those that somebody runs.
        self.jobs: dict[str, BatchJob] = {}
        self._storage = storage = Storage({}, {}, {})
        self._device_classes: dict[str, DeviceClass] = {}
        self._known: dict[Kind[Any, Any], Any] = {
            CLAIM: storage.claims,
            VOLUME: storage.volumes,
            STORAGE_CLASS: storage.classes,
            DEVICE_CLASS: self._device_classes,
            BATCH_JOB: self.jobs,
        }

    @property
    def have_answered(self) -> bool:
        return all(state.listed or state.unavailable for state in self.watches.values())

    def reach_of(self, pod: Pod) -> Reach:
        if devices := dra_backed(pod.requests, self._device_classes.values()):
            return Reach(unknown=f"DRA may supply its {devices[0]}")
        claims = self.watches.get(CLAIM.name)
        if pod.claims and claims and claims.unavailable:
            return Reach(unknown="snugfit cannot read its volume claims")
        return self._storage.reach_of(pod)

    def missing_from(self, kind: Kind[Any, Any], listed: Sequence[Keyed]) -> list[Keyed]:
        keys = {each.key for each in listed}
        return [each for key, each in self._known[kind].items() if key not in keys]

    def observe(self, kind: Kind[Any, Any], events: Sequence[tuple[bool, Keyed]]) -> set[str]:
        """Returns the keys whose news may matter to a pod."""
        known, changed = self._known[kind], set()
        for deleted, fact in events:
            if deleted:
                known.pop(fact.key, None)
            elif known.get(fact.key) != fact:
                known[fact.key] = fact
            else:
                continue
            changed.add(fact.key)
        if kind is BATCH_JOB:  # Only as a new link in a chain of owners.
            return {key for key in changed if key in known and known[key].owner}
        return changed

    def concerns(self, kind: Kind[Any, Any], keys: set[str]) -> Concerns:
        """Which pods the news of these objects is about."""
        if kind is BATCH_JOB:
            return lambda pod: pod.owner is not None and pod.owner.uid in keys
        if kind is VOLUME:
            keys = {claim.key for claim in self._storage.claims.values() if claim.volume in keys}
        elif kind is not CLAIM:
            return lambda pod: True
        return lambda pod: any(f"{pod.namespace}/{name}" in keys for name in pod.claims)
