"""Each worker has its own control plane and its own store of images, and runs whole files."""

import os
from contextlib import closing

import pytest

from tests.e2e.chart import Release
from tests.e2e.control_plane import running_plane
from tests.e2e.images import Images
from tests.e2e.live import GATED, live_on
from tests.e2e.proxy import Proxy

# These files take longest, so they begin first, and no worker is left alone with one at the end.
LONGEST = [
    "faults", "karpenter", "dra", "image", "at_scale", "gangs", "tutorials", "upgrade", "argo",
    "kueue", "leader_worker_sets", "chart_installed", "sweep_on_dask", "scheduling", "pod_groups",
    "chart_gates", "holds", "unusable_room", "packaging", "asking", "record", "record_prometheus",
    "journey",
]  # fmt: skip


def pytest_collection_modifyitems(items):
    ranks = {f"test_{name}.py": rank for rank, name in enumerate(LONGEST)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    with running_plane(tmp_path_factory.mktemp("plane")) as plane:
        yield plane


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """Give a store with this checkout's image, under the name that the chart's defaults give."""
    if os.geteuid() != 0:
        pytest.skip("debootstrap, which makes the base image, needs root")
    with closing(Images(tmp_path_factory.mktemp("images"))) as images:
        images.make("image")
        yield images


@pytest.fixture(params=["ungated", "gated"])
def gate(request):
    """Give a part of a pod's spec, so that a test runs without our scheduling gate and with it."""
    return GATED if request.param == "gated" else {}


@pytest.fixture
def live(plane, tmp_path):
    with live_on(plane, tmp_path) as live:
        yield live


@pytest.fixture
def proxy(plane):
    with Proxy(plane) as proxy:
        yield proxy
        proxy.shutdown()


@pytest.fixture
def release(live):
    with closing(Release(live)) as release:
        yield release


@pytest.fixture
def image_release(live, images):
    """Give a release whose containers run from real images."""
    with closing(Release(live, images)) as release:
        yield release
