"""etcd is restored from a backup under a running extender."""

import shutil
import signal

import pytest

from tests.e2e.control_plane import NODES, running_plane
from tests.e2e.processes import eventually

LEASES = "/apis/coordination.k8s.io/v1/namespaces/default/leases"
KINDS = "pods", "nodes", "leases"


@pytest.fixture
def plane(tmp_path_factory):
    """Start a plane for this test alone, since the other tests' must not go back in time."""
    with running_plane(tmp_path_factory.mktemp("plane")) as plane:
        yield plane


def restart(plane, meanwhile):
    plane.apiserver.stop()
    plane.etcd.stop(signal.SIGTERM)
    meanwhile()
    plane.etcd.start()
    plane.apiserver.start()
    plane.wait_until_ready()


def test_every_watch_lists_again_and_what_the_backup_lacks_is_forgotten(live, plane):
    store, backup = plane.folder / "etcd", plane.folder / "backup"
    live.add_node("node", 10)
    live.create("old", 99)
    plane.call("POST", LEASES, {"metadata": {"name": "l"}, "spec": {"holderIdentity": "us_1"}})
    restart(plane, lambda: shutil.copytree(store, backup))
    for number in range(300):  # These are more writes than an API server makes as it starts.
        plane.call("PATCH", f"{NODES}/node", {"metadata": {"labels": {"n": str(number)}}})
    live.create("lost", 99)
    live.start_extender("bf-js", "--lease=default/l", "--identity=us")
    live.wait_for_queue(2)
    before = {kind: live.metric("lists_total", kind=kind) for kind in KINDS}

    def restore():
        shutil.rmtree(store)
        backup.rename(store)

    restart(plane, restore)

    eventually(
        lambda: all(live.metric("lists_total", kind=kind) > before[kind] for kind in KINDS),
        "a new list of every kind",
    )
    live.wait_for_queue(1)
    assert "the server went back from version" in live.extender.log.read_text()
