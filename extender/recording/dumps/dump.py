"""A dump is one look at the cluster, or a part of one. A saved watch is read as a dump too."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from extender.recording.node_lives import SeenNode
from extender.recording.seen import SeenPod, plausible


@dataclass
class Dump:
    pods: dict[str, SeenPod] = field(default_factory=dict)  # The keys are UIDs.
    nodes: list[SeenNode] = field(default_factory=list)
    # The nodes of a saved watch are its pool at the fullest. These were deleted, or came later.
    gone: list[SeenNode] = field(default_factory=list)
    later: list[SeenNode] = field(default_factory=list)
    time: int = 0  # A dump does not say when it was taken, but it was no earlier than this.
    namespaces: set[str] = field(default_factory=set)  # An empty list of pods names none: "".
    listed: set[str] = field(default_factory=set)  # These pods were not saved one by one.
    is_page: bool = False  # The API server said that there is more.
    is_whole: bool = False  # It speaks for every namespace, even one that it has no pod of.

    def __bool__(self) -> bool:
        return bool(self.namespaces or self.nodes)

    def add(self, found: SeenPod | SeenNode) -> None:
        if isinstance(found, SeenNode):
            self.nodes.append(found)
            return
        known = self.pods.get(found.pod.uid)
        if known and _progress(found) < _progress(known):
            return
        if known:
            is_freed = known.pod.gated_by_others and not found.pod.gated_by_others
            ungated = self.time if is_freed else known.ungated
            found = replace(
                found, ungated=ungated, has_our_mark=found.has_our_mark or known.has_our_mark
            )
        self.pods[found.pod.uid] = found
        self.time = max(self.time, found.latest)
        self.namespaces.add(found.pod.namespace)

    def join(self, part: "Dump") -> None:
        for seen in part.pods.values():
            self.add(seen)
        self.nodes += part.nodes
        self.gone += part.gone
        self.later += part.later
        self.namespaces |= part.namespaces
        self.listed |= part.listed
        self.is_whole |= part.is_whole

    def close(self) -> None:
        """Note that all of its parts are in. A dump of one namespace says nothing of the others."""
        self.is_whole |= len(self.namespaces) > 1


def _progress(seen: SeenPod) -> tuple[bool, bool, bool, int]:
    pod = seen.pod
    return pod.finished, bool(pod.node), not pod.gated_by_others, seen.latest


class SavedWatch:
    """This gathers what `kubectl get --watch --output-watch-events` prints into one dump.

    Its events bear no time, but each came after every time in those before it.
    """

    def __init__(self) -> None:
        self._dump = Dump()
        self._present: dict[str, SeenNode] = {}

    def add(self, deleted: bool, found: SeenPod | SeenNode) -> None:
        if isinstance(found, SeenPod):
            self._dump.add(self._ended(found) if deleted else found)
        elif deleted:
            self._keep_the_fullest_pool()
            self._dump.gone.append(self._present.pop(found.name, found))
        elif len(found.taints) <= len(self._present.get(found.name, found).taints):
            self._present[found.name] = found

    def dump(self) -> Dump:
        self._keep_the_fullest_pool()
        fullest = {node.name for node in self._dump.nodes}
        self._dump.later = [node for node in self._present.values() if node.name not in fullest]
        return self._dump

    def _ended(self, seen: SeenPod) -> SeenPod:
        if seen.pod.finished:
            return seen
        ended = plausible(seen.pod.grace_ends)
        pod = replace(seen.pod, finished=True, ended=ended)
        return replace(seen, pod=pod, latest=max(seen.latest, ended or self._dump.time))

    def _keep_the_fullest_pool(self) -> None:
        if len(self._present) > len(self._dump.nodes):
            self._dump.nodes = list(self._present.values())
