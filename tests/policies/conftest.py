import pytest

from policies.core import index, node_search, nodes_by_name, passes


@pytest.fixture
def tiny_indexes(monkeypatch):
    """Make a dozen nodes take the paths that thousands do."""
    monkeypatch.setattr(index, "BLOCK", 2)
    monkeypatch.setattr(index, "SIFT_BLOCKS", 1)
    monkeypatch.setattr(nodes_by_name, "SIFT_LEAPS", 1)
    monkeypatch.setattr(nodes_by_name, "SIFT_AT_MOST", 3)
    monkeypatch.setattr(node_search, "FEW_NODES", 2)
    monkeypatch.setattr(passes, "FEW_SHAPES", 2)
