import pytest

from tests.e2e.control_plane import running_plane
from tests.e2e.live import GATED, live_on


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    with running_plane(tmp_path_factory.mktemp("plane")) as plane:
        yield plane


@pytest.fixture(params=["ungated", "gated"])
def gate(request):
    """Part of a pod's spec. A test that takes it runs without our scheduling gate, and with it."""
    return GATED if request.param == "gated" else {}


@pytest.fixture
def live(plane, tmp_path):
    with live_on(plane, tmp_path) as live:
        yield live
