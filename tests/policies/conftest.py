import pytest

from policies.core import (
    allowed,
    node_search,
    nodes_by_name,
    passes,
    queue,
    shapes_by_node,
    sorted_entries,
)
from policies.core.virtual import lengths, queues


@pytest.fixture
def tiny_indexes(monkeypatch):
    """Make a dozen nodes take the paths that thousands do."""
    monkeypatch.setattr(sorted_entries, "LEAF", 2)
    monkeypatch.setattr(sorted_entries, "BRANCH", 2)
    monkeypatch.setattr(sorted_entries, "SIFT", 6)
    monkeypatch.setattr(allowed, "FEW_NAMES", 2)
    monkeypatch.setattr(queue, "STEPS", 1)
    monkeypatch.setattr(shapes_by_node, "SHARED", 2)
    monkeypatch.setattr(lengths, "SETS", 2)
    monkeypatch.setattr(queues, "FEW_HEADS", 1)
    monkeypatch.setattr(nodes_by_name, "SIFT_LEAPS", 1)
    monkeypatch.setattr(nodes_by_name, "SIFT_AT_MOST", 3)
    monkeypatch.setattr(node_search, "FEW_NODES", 2)
    monkeypatch.setattr(passes, "FEW_SHAPES", 2)
