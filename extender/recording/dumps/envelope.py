"""Tell what a document is: a list, a watch's event, or an object, whose kind may be unstated."""

from typing import Any

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from extender.kube.objects.kinds import UNREADABLE

NO_KIND = "(no kind)"

_EVENTS = ("ADDED", "MODIFIED", "DELETED", "BOOKMARK", "ERROR")

# Longhorn and OpenShift, for two, have a Node of their own.
_CORE = ("Pod", "Node", "PersistentVolume", "PersistentVolumeClaim")

# Go's client leaves the kind out. These fields then tell it, and the first row that fits counts.
_TELLING_FIELDS = [
    ("Pod", {"spec.containers"}),
    ("Pod", {"spec.nodeName", "status.phase"}),
    ("Node", {"status.allocatable"}),
    ("PersistentVolume", {"spec.accessModes", "spec.capacity"}),
    ("PersistentVolumeClaim", {"spec.accessModes", "spec.resources"}),
    ("Job", {"spec.template", "spec.backoffLimit"}),
]


class _Metadata(Struct):
    name: Any = None
    next_page: Any = msgspec.field(default=None, name="continue")


class Envelope(Struct, rename="camel"):
    kind: str | None = None
    api_version: str | None = None
    metadata: _Metadata | None = None
    items: list[Raw] | UnsetType | None = UNSET
    type: Any = None
    object: Raw = Raw()

    @property
    def is_list(self) -> bool:
        return self.items is not UNSET and (self.kind or "List").endswith("List")

    @property
    def is_event(self) -> bool:
        return self.type in _EVENTS and bool(self.object)

    @property
    def is_page(self) -> bool:
        return bool(self.metadata and self.metadata.next_page)


class _Fields(Struct):
    spec: dict[str, Raw] | None = None
    status: dict[str, Raw] | None = None


def envelope_of(document: Raw) -> Envelope:
    try:
        found: Envelope | list[Raw] = msgspec.json.decode(document, type=Envelope | list[Raw])
    except UNREADABLE:
        return Envelope()
    return Envelope(items=found) if isinstance(found, list) else found


def kind_of(document: Raw, envelope: Envelope, around: Envelope) -> str:
    """Return the document's kind, or "" if it is no object. `around` is the list that holds it."""
    kind, version = envelope.kind or "", envelope.api_version
    if not kind and (kind := (around.kind or "").removesuffix("List")):
        version = version or around.api_version
    if not kind and envelope.metadata and envelope.metadata.name:
        kind = _kind_by_fields(document)
    group = (version or "").rpartition("/")[0]
    return f"{kind}.{group}" if kind in _CORE and group not in ("", "core") else kind


def _kind_by_fields(document: Raw) -> str:
    found = msgspec.json.decode(document, type=_Fields)
    fields = {f"spec.{name}" for name in found.spec or ()}
    fields |= {f"status.{name}" for name in found.status or ()}
    return next((kind for kind, telling in _TELLING_FIELDS if telling <= fields), NO_KIND)
