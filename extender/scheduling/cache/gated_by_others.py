"""Pods behind someone else's gate do not wait for us yet, but their gang may wait for them."""

from collections.abc import Collection

from extender.kube.objects.pods import Pod


class GatedByOthers:
    """This finds such pods of our scheduler by their pod group."""

    def __init__(self) -> None:
        self._by_group: dict[str, dict[str, Pod]] = {}
        self._group_of: dict[str, str] = {}  # The key is the UID.

    def of_group(self, group: str) -> Collection[Pod]:
        return self._by_group.get(group, {}).values()

    def add(self, pod: Pod, group: str) -> None:
        self._group_of[pod.uid] = group
        self._by_group.setdefault(group, {})[pod.uid] = pod

    def drop(self, uid: str) -> None:
        if group := self._group_of.pop(uid, None):
            del self._by_group[group][uid]
            if not self._by_group[group]:
                del self._by_group[group]

    def clear(self) -> None:
        self._by_group.clear()
        self._group_of.clear()
