"""One cluster serves all of these tests, since its node takes minutes to start."""

from contextlib import closing
from importlib.metadata import version

import pytest

from tests.e2e.chart import Release
from tests.e2e.control_plane import running_plane
from tests.e2e.guest.machine import Guest
from tests.e2e.guest.parts import check_the_host
from tests.e2e.live import live_on

CONTROLLERS = [
    "deployment", "garbage-collector", "job", "replicaset", "root-ca-certificate-publisher",
    "serviceaccount",
]  # fmt: skip


@pytest.fixture(scope="session", autouse=True)
def _host():
    check_the_host()


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    """Give a control plane that mounts service accounts in pods, as other tests' does not."""
    with running_plane(tmp_path_factory.mktemp("plane"), mounts_accounts=True) as plane:
        yield plane


@pytest.fixture(scope="session")
def guest(plane, images, tmp_path_factory):
    image = f"localhost/snugfit:{version('snugfit')}"
    with closing(Guest(tmp_path_factory.mktemp("guest"), plane, images, image)) as guest:
        guest.wait_until_ready()
        yield guest


@pytest.fixture(scope="session")
def live(plane, guest, tmp_path_factory):
    """Run the cluster's own controllers, and the default scheduler, which places the chart."""
    with live_on(plane, tmp_path_factory.mktemp("live")) as live:
        live.start_controllers(*CONTROLLERS)
        flags = f"--kubeconfig={plane.kubeconfig}", "--secure-port=0", "--leader-elect=false"
        live.run("default-scheduler", plane.binary, "kube-scheduler", *flags)
        yield live


@pytest.fixture(scope="session")
def release(live):
    return Release(live)
