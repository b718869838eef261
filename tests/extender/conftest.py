import pytest

from tests.extender.stage import Stage


@pytest.fixture
def stage():
    """Return a cluster of one 10Gi node under bf-js."""
    stage = Stage(a=10)
    yield stage
    assert stage.metric("errors_total") == 0
