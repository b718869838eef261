"""Keep when each node of the pool came and went. A name that is used again has another life."""

from msgspec import Struct

from extender.kube.objects.nodes import NodeInfo

# Karpenter labels each node that it made. Cluster Autoscaler taints those that it means to remove.
_AUTOSCALERS_LABEL = "karpenter.sh/nodepool"
_AUTOSCALERS_TAINTS = ("ToBeDeletedByClusterAutoscaler", "DeletionCandidateOfClusterAutoscaler")


class SeenNode(NodeInfo, frozen=True, gc=False):
    """This is a node as one list, event or dump showed it."""

    created: int | None = None
    ready: int | None = None  # It last became ready then.


class NodeLife(Struct, omit_defaults=True, gc=False):
    name: str
    created: int | None = None  # Without it, the node is older than anything that was seen.
    ready: int | None = None
    # It was removed between these two times, which are equal if that was seen.
    last_seen: int | None = None
    missed: int | None = None
    is_dated: bool = True  # `created` is the node's own, and not just when it was first seen.


class NodeLives(Struct, omit_defaults=True):
    by_name: dict[str, list[NodeLife]] = {}  # Each list is in order.
    has_autoscalers_mark: bool = False

    def see(self, node: SeenNode, last_look: int, now: int) -> None:
        """Note that the node is in the pool. `last_look` is 0 if this is the first."""
        self.has_autoscalers_mark |= _AUTOSCALERS_LABEL in node.labels or any(
            taint.key in _AUTOSCALERS_TAINTS for taint in node.taints
        )
        lives = self.by_name.setdefault(node.name, [])
        if not (lives and _is_of(lives[-1], node)):
            created = node.created or (now if last_look else None)
            self.remove(node.name, last_look, created or now)
            lives.append(NodeLife(node.name, created, is_dated=bool(node.created)))
        life = lives[-1]
        life.last_seen = life.missed = None  # It may only have been out of sight.
        life.ready = life.ready or node.ready  # A later time is that of a recovery.

    def remove(self, name: str, last_seen: int, missed: int) -> None:
        if (lives := self.by_name.get(name)) and lives[-1].missed is None:
            lives[-1].last_seen, lives[-1].missed = min(last_seen, missed), missed


def _is_of(life: NodeLife, node: SeenNode) -> bool:
    return life.created == node.created if life.is_dated and node.created else life.missed is None
