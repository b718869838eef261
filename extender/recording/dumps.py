"""A history from saved `kubectl get` output. Each list is a look at the cluster at one time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import msgspec

from extender.kube.decoding import UNREADABLE, identify
from extender.kube.objects import NodeInfo, Pod
from extender.kube.schema import NodeObject, PodObject
from extender.recording.history import History
from extender.recording.json_documents import CURE, is_json, json_documents
from extender.recording.notes import Skipped
from extender.recording.referenced import DUMPED, Fact
from extender.recording.sightings import Sighting, sight_node, sight_pod
from extender.recording.text import read_text
from extender.recording.yaml_documents import yaml_documents
from policies.core.errors import InputError
from snugfit_common.wording import counted, notice, some


class _Envelope(msgspec.Struct):
    kind: str = ""
    items: list[msgspec.Raw] | msgspec.UnsetType | None = msgspec.UNSET


@dataclass
class Dump:
    pods: list[Sighting] = field(default_factory=list)
    nodes: list[NodeInfo] = field(default_factory=list)
    referenced: list[Fact] = field(default_factory=list)

    @property
    def time(self) -> int:
        """A dump does not say when it was taken, but it was no earlier than this."""
        return max((sighting.latest for sighting in self.pods), default=0)


def read_dumps(paths: Sequence[str], history: History, skipped: Skipped) -> None:
    dumps = [dump for path in dict.fromkeys(paths) for dump in _File(path, skipped).read()]
    history.referenced.add(fact for dump in dumps for fact in dump.referenced)
    for dump in sorted((dump for dump in dumps if dump.pods), key=lambda dump: dump.time):
        _replay(dump, history)
    # Nodes that were saved apart from pods have no time, so they all count.
    if undated := [(False, node) for dump in dumps if not dump.pods for node in dump.nodes]:
        history.watch_nodes(undated, history.latest)


def _replay(dump: Dump, history: History) -> None:
    namespaces, now = {sighting.pod.namespace for sighting in dump.pods}, dump.time

    def covers(pod: Pod) -> bool:
        """A dump of a single namespace says nothing of the others."""
        is_newer = history.lives[pod.uid].seen < now
        return is_newer and (len(namespaces) > 1 or pod.namespace in namespaces)

    history.list_pods(dump.pods, now, covers)
    if dump.nodes:
        history.list_nodes(dump.nodes, now)


class _File:
    def __init__(self, path: str, skipped: Skipped) -> None:
        self._path, self._skipped = path, skipped
        self._other_kinds = Counter[str]()

    def read(self) -> list[Dump]:
        try:
            dumps = list(self._dumps())
        except InputError as error:
            joint = ", " if str(error).startswith("line ") else ": "
            raise InputError(f"{self._path}{joint}{error}") from None
        except MemoryError:
            raise InputError(
                f"{self._path}: it does not fit in memory; dump one namespace to a file"
            ) from None
        if others := self._other_kinds:
            ignored = counted(others.total(), "object")
            notice(f"{self._path}: ignored {ignored} of another kind: {some(list(others))}")
        return dumps

    def _dumps(self) -> Iterator[Dump]:
        loose, is_a_dump = Dump(), False  # Objects outside any list make one dump together.
        text = read_text(self._path)
        for document in json_documents(text) if is_json(text) else yaml_documents(text):
            envelope = _envelope(document)
            is_a_dump |= envelope != _Envelope()
            if envelope.items is msgspec.UNSET:
                if is_a_dump:
                    self._add(loose, document, "")
                continue
            if not envelope.kind:  # kubectl writes it after the items.
                notice(f"{self._path}: a list has no kind, so the file may have been cut short")
            dump = Dump()
            for item in envelope.items or ():
                self._add(dump, item, envelope.kind.removesuffix("List"))
            yield dump
        if not is_a_dump:
            raise InputError(f"it holds no Kubernetes object; {CURE}")
        yield loose

    def _add(self, dump: Dump, raw: msgspec.Raw, usual_kind: str) -> None:
        try:
            kind = msgspec.json.decode(raw, type=_Envelope).kind or usual_kind
            if kind == "Pod":
                dump.pods.append(sight_pod(msgspec.json.decode(raw, type=PodObject)))
            elif kind == "Node":
                dump.nodes.append(sight_node(msgspec.json.decode(raw, type=NodeObject)))
            elif kind in DUMPED:
                dump.referenced.append(DUMPED[kind].decode(raw))
            elif kind:
                self._other_kinds[kind] += 1
            else:
                raise InputError("it has no kind")
        except UNREADABLE as error:
            self._skipped.add(self._path, identify(raw).name, str(error))


def _envelope(document: msgspec.Raw) -> _Envelope:
    try:
        found: _Envelope | list[msgspec.Raw]
        found = msgspec.json.decode(document, type=_Envelope | list[msgspec.Raw])
    except UNREADABLE:
        return _Envelope()
    return _Envelope("List", found) if isinstance(found, list) else found
