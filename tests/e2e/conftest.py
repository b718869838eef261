import pytest

from tests.e2e.control_plane import ControlPlane
from tests.e2e.live import GATED, Live


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    plane = ControlPlane(tmp_path_factory.mktemp("plane"))
    try:
        plane.wait_until_ready()
        urgent = {"metadata": {"name": "urgent"}, "value": 1000}
        plane.call("POST", "/apis/scheduling.k8s.io/v1/priorityclasses", urgent)
        yield plane
    finally:
        plane.stop()


@pytest.fixture(params=["ungated", "gated"])
def gate(request):
    """Part of a pod's spec. A test that takes it runs without our scheduling gate, and with it."""
    return GATED if request.param == "gated" else {}


@pytest.fixture
def live(plane, tmp_path):
    live = Live(plane, tmp_path)
    yield live
    live.close()
    for process in live.processes:  # pytest shows this when a test has failed.
        print(f"--- {process.log}\n{process.log.read_text()[-4000:]}")
