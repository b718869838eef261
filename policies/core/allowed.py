"""Which indexes may file a shape under the names of its nodes."""

from policies.core.model import AllowedNodes

FEW_NAMES = 8  # A shape is filed once for each, so it must be few.


def fixed_names(allowed_nodes: AllowedNodes) -> frozenset[str] | None:
    """The names, if they cannot change while the job waits. Live, those of constraints can."""
    return allowed_nodes if isinstance(allowed_nodes, frozenset) else None


def few_names(allowed_nodes: AllowedNodes) -> frozenset[str] | None:
    """The same, if they are few, as for a job that is pinned to a node."""
    names = fixed_names(allowed_nodes)
    return names if names and len(names) <= FEW_NAMES else None
