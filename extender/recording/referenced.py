"""What pods refer to. Nothing is forgotten, since a pod's Job or volume often goes with it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec

from extender.kube.marks.gangs import PodGroup, read_pod_group
from extender.kube.objects.devices import DeviceClass, read_device_class
from extender.kube.objects.kinds import BATCH_JOB, CLAIM, DEVICE_CLASS, POD_GROUPS, VOLUME, Kind
from extender.kube.objects.lineage import BatchJob, read_batch_job, stated_minimum
from extender.kube.objects.pods import Pod
from extender.kube.objects.volumes import Claim, Terms, read_claim, read_volume
from extender.kube.schema import ClaimObject, DeviceClassObject, Named, PodGroupObject, VolumeObject
from policies.core.amounts import SECOND

_PROVISIONED = "pv.kubernetes.io/provisioned-by"


class DatedVolume(NamedTuple):
    name: str
    terms: Terms | None
    provisioned: int  # When it was made on demand, or 0.


def _read_dated_volume(found: VolumeObject) -> DatedVolume:
    meta = found.metadata
    made = meta.creation_timestamp if _PROVISIONED in (meta.annotations or ()) else None
    provisioned = int(made.timestamp()) * SECOND if made and made.tzinfo else 0
    return DatedVolume(meta.name, read_volume(found).terms, provisioned)


Fact = BatchJob | Claim | DatedVolume | DeviceClass | PodGroup


class Source(NamedTuple):
    kind: Kind[Any, Any]  # As the extender knows it.
    schema: type[Named]
    read: Callable[[Any], Fact]

    def decode(self, raw: msgspec.Raw) -> Fact:
        return self.read(msgspec.json.decode(raw, type=self.schema))


# By the name that a dump gives each kind.
SOURCES = {
    "Job": Source(BATCH_JOB, Named, read_batch_job),
    "PersistentVolumeClaim": Source(CLAIM, ClaimObject, read_claim),
    "PersistentVolume": Source(VOLUME, VolumeObject, _read_dated_volume),
    "DeviceClass": Source(DEVICE_CLASS, DeviceClassObject, read_device_class),
}
# Each API has its own kind to watch. In a dump they have one name, and state their API.
POD_GROUP_SOURCES = [Source(kind, PodGroupObject, kind.read) for kind in POD_GROUPS]
DUMPED = SOURCES | {"PodGroup": POD_GROUP_SOURCES[0]._replace(read=read_pod_group)}


class Referenced:
    def __init__(self) -> None:
        self.batch_jobs: dict[str, BatchJob] = {}
        self.device_classes: set[DeviceClass] = set()
        self._minimums: dict[str, int] = {}  # By PodGroup.
        self._volumes: dict[str, DatedVolume] = {}
        self._bound_to: dict[str, str | None] = {}  # None: the claim's name has had several.

    def add(self, facts: Iterable[Fact]) -> None:
        for fact in facts:
            match fact:
                case BatchJob() if fact.key:  # A dump that was cleaned for sharing has no UIDs.
                    self.batch_jobs[fact.key] = fact
                case Claim() if fact.volume:
                    if self._bound_to.setdefault(fact.key, fact.volume) != fact.volume:
                        self._bound_to[fact.key] = None
                case DatedVolume():
                    self._volumes[fact.name] = fact
                case DeviceClass():
                    self.device_classes.add(fact)
                case PodGroup():
                    self._minimums[fact.key] = fact.minimum

    def minimum_of(self, pod: Pod) -> int:
        """Of its gang, or 0."""
        return stated_minimum(pod, self.batch_jobs) or self._minimums.get(pod.pod_group, 0)

    def volume_terms(self, pod: Pod) -> tuple[Terms, ...]:
        """Where its volumes let the pod run. One that was made for it may have followed it."""
        names = (self._bound_to.get(f"{pod.namespace}/{claim}") for claim in pod.claims)
        volumes = (self._volumes[name] for name in names if name in self._volumes)
        return tuple(
            volume.terms
            for volume in volumes
            if volume.terms is not None and volume.provisioned < (pod.created or 0)
        )
