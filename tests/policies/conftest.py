import pytest

TINY = {
    "index.sorted_entries.LEAF": 2,
    "index.sorted_entries.BRANCH": 2,
    "index.sorted_entries.SIFT": 6,
    "index.shapes_by_node.FEW_NAMES": 2,
    "queue.STEPS": 1,
    "priorities.FEW_QUEUES": 1,
    "index.shapes_by_node.SHARED": 2,
    "virtual.queues.SETS": 2,
    "virtual.queues.FEW_HEADS": 1,
    "index.nodes_by_name.SIFT_LEAPS": 1,
    "index.nodes_by_name.SIFT_AT_MOST": 3,
    "node_search.FEW_NODES": 2,
    "passes.FEW_SHAPES": 2,
}


@pytest.fixture
def tiny_indexes(monkeypatch):
    """Make a dozen nodes take the paths that thousands do."""
    for constant, value in TINY.items():
        monkeypatch.setattr(f"policies.core.{constant}", value)
