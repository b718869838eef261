"""The Lease by which kube-scheduler elects a leader. Whoever runs beside that one leads too."""

from collections.abc import Iterable
from typing import NamedTuple


class Lease(NamedTuple):
    namespace: str
    name: str
    identity: str  # The host name of our kube-scheduler.

    def is_ours(self, holders: Iterable[str]) -> bool:
        """kube-scheduler signs as its host name, an underscore and a random suffix."""
        return any(holder.rsplit("_", 1)[0] == self.identity for holder in holders)
