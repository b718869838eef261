"""kube-scheduler elects a leader by a Lease. The extender beside that one leads too."""

from collections.abc import Iterable
from typing import NamedTuple


class Lease(NamedTuple):
    namespace: str
    name: str
    identity: str  # This is the host name of our kube-scheduler.

    def is_ours(self, holders: Iterable[str]) -> bool:
        """Return whether our kube-scheduler holds it.

        That signs as its host name, `_` and a suffix.
        """
        return any(holder.rsplit("_", 1)[0] == self.identity for holder in holders)
