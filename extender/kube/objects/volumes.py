"""Tell where a pod's volumes let it run."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from extender.kube.objects.pods import Pod
from extender.kube.schema import ClaimObject, Requirement, StorageClassObject, Term, VolumeObject
from policies.core.amounts import SECOND

_ZONE_LABELS = ("topology.kubernetes.io/", "failure-domain.beta.kubernetes.io/")
_BOUND = "pv.kubernetes.io/bind-completed"  # This is written a moment before the phase.
_PROVISIONED = "pv.kubernetes.io/provisioned-by"
_NO_PROVISIONER = "kubernetes.io/no-provisioner"

Terms = tuple[Term, ...]  # A node must match one.


class Claim(Struct, frozen=True, gc=False):
    key: str  # The key is NAMESPACE/NAME.
    volume: str  # This is empty until it is bound.
    storage_class: str
    deleting: bool
    for_one_pod: bool


class Volume(Struct, frozen=True, gc=False):
    key: str
    terms: Terms | None  # None allows any node.
    zoned_by_labels: bool  # Labels are the older way to say where it is.
    provisioned: int = 0  # This is when it was made on demand, or 0.


class StorageClass(Struct, frozen=True, gc=False):
    key: str
    follows_the_pod: bool  # It makes a new volume wherever the pod goes.
    terms: Terms | None  # It can do so on these nodes alone.
    waits_for_a_pod: bool  # If not, no pod can use a claim until that is bound.


class Reach(NamedTuple):
    terms: tuple[Terms, ...] = ()  # There is one for each volume that only some nodes can use.
    unknown: str = ""  # This says why we cannot tell where, or whether, the pod can run.
    is_nowhere: bool = False  # As things are, it certainly cannot.


class Storage(NamedTuple):
    claims: Mapping[str, Claim]
    volumes: Mapping[str, Volume]
    classes: Mapping[str, StorageClass]

    def reach_of(self, pod: Pod) -> Reach:
        terms = []
        for name in pod.claims:
            claim = self.claims.get(f"{pod.namespace}/{name}")
            if claim is None:
                return Reach(unknown=f"its volume claim {name} does not exist", is_nowhere=True)
            place = self._place_of(claim)
            if isinstance(place, str):
                return Reach((), f"its volume claim {name} {place}", self._is_unusable(claim))
            if place.terms is not None:
                terms.append(place.terms)
        return Reach(tuple(terms))

    def _is_unusable(self, claim: Claim) -> bool:
        storage_class = self.classes.get(claim.storage_class)
        binds_first = (
            not storage_class.waits_for_a_pod if storage_class else not claim.storage_class
        )
        return claim.deleting or (binds_first and not claim.volume)

    def _place_of(self, claim: Claim) -> Volume | StorageClass | str:
        """Return the object that says where the claim can be used, or the reason why none does."""
        if claim.deleting:
            return "is being deleted"
        if claim.for_one_pod:
            return "admits one pod at a time"
        if not claim.volume:
            storage_class = self.classes.get(claim.storage_class)
            if storage_class and storage_class.follows_the_pod:
                return storage_class
            return "is not bound yet"
        if (volume := self.volumes.get(claim.volume)) is None:
            return "has a volume that snugfit cannot find"
        return "has a volume that is tied to a zone by labels" if volume.zoned_by_labels else volume


def read_claim(claim: ClaimObject) -> Claim:
    meta, spec = claim.metadata, claim.spec
    is_bound = claim.status.phase == "Bound" or _BOUND in (meta.annotations or ())
    return Claim(
        key=f"{meta.namespace}/{meta.name}",
        volume=spec.volume_name if is_bound else "",
        # A claim that names its volume waits for that one, and is given no new one.
        storage_class="" if spec.volume_name else spec.storage_class_name or "",
        deleting=meta.deletion_timestamp is not None,
        for_one_pod="ReadWriteOncePod" in (spec.access_modes or ()),
    )


def read_volume(volume: VolumeObject) -> Volume:
    meta, affinity = volume.metadata, volume.spec.node_affinity
    required = affinity.required if affinity else None
    zoned = any(label.startswith(_ZONE_LABELS) for label in meta.labels or ())
    terms = (required.node_selector_terms or ()) if required else None
    made = meta.creation_timestamp if _PROVISIONED in (meta.annotations or ()) else None
    provisioned = int(made.timestamp()) * SECOND if made and made.tzinfo else 0
    return Volume(meta.name, terms, zoned and terms is None, provisioned)


def read_storage_class(found: StorageClassObject) -> StorageClass:
    terms = tuple(
        Term(tuple(Requirement(e.key, "In", e.values) for e in each.match_label_expressions or ()))
        for each in found.allowed_topologies or ()
    )
    waits = found.volume_binding_mode == "WaitForFirstConsumer"
    follows = waits and found.provisioner != _NO_PROVISIONER
    return StorageClass(found.metadata.name, follows, terms or None, waits)
