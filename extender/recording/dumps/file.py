"""Read the pods and nodes of one file, and the objects that they refer to."""

import re
from collections import Counter
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from extender.kube.objects.kinds import ANY_POD_GROUP, UNREADABLE, Kind, identify
from extender.kube.objects.references import Keyed
from extender.kube.schema import NodeObject, PodObject
from extender.recording.dumps.documents import CURE, is_json, json_documents, yaml_documents
from extender.recording.dumps.dump import Dump, SavedWatch
from extender.recording.dumps.envelope import Envelope, envelope_of, kind_of
from extender.recording.dumps.moments import moments_of
from extender.recording.dumps.text import read_text
from extender.recording.node_lives import SeenNode
from extender.recording.notes import Skipped, shown
from extender.recording.seen import (
    DEVICE_KINDS,
    RECORDED_KINDS,
    SeenPod,
    read_seen_node,
    read_seen_pod,
)
from policies.core.errors import InputError
from snugfit_common.wording import notice, some

_REFERENCED = RECORDED_KINDS | DEVICE_KINDS | {"PodGroup": ANY_POD_GROUP}
_WANTED = ("", "Pod", "Node", *_REFERENCED)  # A plain List may hold any.
# kubectl's own errors begin like this.
_MESSAGE = re.compile(rb"\s*(\Z|error:|error from|unable to)", re.IGNORECASE)
_YAML_KIND = re.compile(rb"\nkind: (\w+)\r?\n")
_NO_OBJECT = f"it holds no Kubernetes object; {CURE}"


class NoDumpError(InputError):
    """The file is sound, but it is something else."""


class FailedDumpError(NoDumpError):
    """The file has what a failed kubectl leaves: nothing, or plain text."""


class Referenced(NamedTuple):
    """This is an object that pods may refer to, such as a Job or a volume."""

    kind: Kind[Any, Any]
    name: str
    fact: Keyed


class DumpFile:
    def __init__(self, path: str, skipped: Skipped) -> None:
        self._path, self._skipped = path, skipped
        self.referenced: list[Referenced] = []
        self._lists: list[Dump] = []
        self._watch = SavedWatch()
        self._other_kinds = Counter[str]()
        self._has_ours = False  # Some object was of a kind that we read, even if it was odd.
        self._is_yaml = False

    def read(self) -> list[Dump]:
        """Return the dumps in the file. An error calls the file "it", for the caller to name."""
        loose = Dump()  # Objects outside any list make one dump together.
        for document in self._documents():
            self._take(document, loose, Envelope())
        if not self._has_ours:
            raise _only_others(list(self._other_kinds))
        self._skipped.other_kinds += self._other_kinds
        if len(loose.pods) > 1:  # They may come from `jq '.items[]'`.
            loose.listed = set(loose.pods)
        return moments_of([*self._lists, loose, self._watch.dump()])

    def _documents(self) -> list[msgspec.Raw]:
        text = read_text(self._path)
        if is_json(text):
            return json_documents(text)
        self._is_yaml = True
        if _MESSAGE.match(text):
            raise FailedDumpError(_NO_OBJECT)
        if (kind := _only_kind(text)).removesuffix("List") not in _WANTED:
            # Most of a must-gather is of other kinds, and YAML is slow to parse.
            raise _only_others([kind])
        documents = yaml_documents(text)
        if len(documents) == 1 and bytes(documents[0]).startswith(b'"'):
            raise FailedDumpError(_NO_OBJECT)
        return documents

    def _take(self, document: msgspec.Raw, dump: Dump, around: Envelope) -> None:
        envelope = envelope_of(document)
        if envelope.is_list:
            self._take_list(envelope)
        elif envelope.is_event:
            self._take_event(envelope)
        elif found := self._decode(document, envelope, around):
            dump.add(found)

    def _take_event(self, event: Envelope) -> None:
        if event.type == "BOOKMARK":  # Its object has a kind, but is only a place in the watch.
            return
        if found := self._decode(event.object, envelope_of(event.object), Envelope()):
            self._watch.add(event.type == "DELETED", found)

    def _take_list(self, envelope: Envelope) -> None:
        dump = Dump(is_page=envelope.is_page)
        for item in envelope.items or ():
            self._take(item, dump, envelope)
        if self._is_yaml and envelope.api_version and not envelope.kind:
            # kubectl writes the kind after the items.
            notice(f"{shown(self._path)}: a list has no kind, so the file may have been cut short")
        if not envelope.items:
            self._has_ours |= envelope.kind in ("List", "PodList", "NodeList")
            if envelope.kind == "PodList":
                dump.namespaces.add("")
        dump.listed = set(dump.pods)
        dump.close()
        self._lists.append(dump)

    def _decode(
        self, document: msgspec.Raw, envelope: Envelope, around: Envelope
    ) -> SeenPod | SeenNode | None:
        try:
            kind = kind_of(document, envelope, around)
            self._has_ours |= bool(kind) and kind in _WANTED
            if kind == "Pod":
                return _identified(msgspec.json.decode(document, type=PodObject))
            if kind == "Node":
                return read_seen_node(msgspec.json.decode(document, type=NodeObject))
            if kind in _REFERENCED:
                fact = _REFERENCED[kind].read(document)
                self.referenced.append(Referenced(_REFERENCED[kind], identify(document).name, fact))
            elif kind:
                self._other_kinds[kind] += 1
            elif around.kind or self._has_ours:
                raise InputError("it has no kind")
        except UNREADABLE as error:
            self._skipped.add(shown(self._path), identify(document).name, str(error))
        return None


def _identified(found: PodObject) -> SeenPod:
    """Give the pod a UID of its own.

    A dump that was cleaned for sharing has none, or one for all.
    """
    meta, created = found.metadata, found.metadata.creation_timestamp
    instant = created.timestamp() if created and created.tzinfo else None
    uid = f"{meta.uid}/{meta.namespace}/{meta.name}@{instant}"
    return read_seen_pod(replace(found, metadata=replace(meta, uid=uid)))


def _only_kind(yaml: bytearray) -> str:
    """Return the kind of YAML that is plainly one document as kubectl prints it, or else ""."""
    kinds = _YAML_KIND.findall(yaml)
    versions = yaml.startswith(b"apiVersion:") + yaml.count(b"\napiVersion:")
    return kinds[0].decode() if len(kinds) == versions == 1 and b"\n---" not in yaml else ""


def _only_others(kinds: list[str]) -> NoDumpError:
    if not kinds:
        return NoDumpError(_NO_OBJECT)
    return NoDumpError(f"it holds no pod or node, only {some(kinds)}; {CURE}")
