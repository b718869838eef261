"""A saved watch, as `kubectl get --watch --output-watch-events` prints it."""

from msgspec.structs import replace

from extender.kube.objects import NodeInfo
from extender.recording.dump import Dump
from extender.recording.sightings import Sighting, plausible


class SavedWatch:
    """Its events bear no time, but each came after every time in those before it."""

    def __init__(self) -> None:
        self._dump = Dump()
        self._present: dict[str, NodeInfo] = {}

    def add(self, deleted: bool, found: Sighting | NodeInfo) -> None:
        if isinstance(found, Sighting):
            self._dump.add(self._ended(found) if deleted else found)
        elif deleted:
            self._keep_the_fullest_pool()
            self._present.pop(found.name, None)
        elif len(found.taints) <= len(self._present.get(found.name, found).taints):
            self._present[found.name] = found

    def dump(self) -> Dump:
        self._keep_the_fullest_pool()
        return self._dump

    def _ended(self, sighting: Sighting) -> Sighting:
        if sighting.pod.finished:
            return sighting
        ended = plausible(sighting.pod.grace_ends)
        pod = replace(sighting.pod, finished=True, ended=ended)
        return Sighting(pod, max(sighting.latest, ended or self._dump.time))

    def _keep_the_fullest_pool(self) -> None:
        if len(self._present) > len(self._dump.nodes):
            self._dump.nodes = list(self._present.values())
