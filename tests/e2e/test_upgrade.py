"""The manual's upgrade from the released commit: its chart and its image, while pods wait."""

import shlex
import subprocess

import pytest

from tests.e2e.chart import PLAIN, ROOT, Replica, gated, install_gated
from tests.e2e.images import BASE
from tests.e2e.processes import eventually, output_of
from tests.manual import commands

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

RELEASED, ITS_VERSION = "ffa8d30", "0.1.0"


@pytest.fixture(scope="module")
def released_chart(images, tmp_path_factory):
    if subprocess.run(["git", "cat-file", "-e", RELEASED], cwd=ROOT).returncode:
        pytest.skip(f"this checkout's history lacks {RELEASED}")
    folder = tmp_path_factory.mktemp("released")
    output_of("git", "archive", f"--output={folder}/source.tar", RELEASED, cwd=ROOT)
    output_of("tar", "-xf", "source.tar", cwd=folder)
    images.buildah("tag", BASE, "python:3.12-slim")  # That Dockerfile takes no other base.
    flags = "--pull-never", "--file=deploy/Dockerfile", f"--tag=snugfit:{ITS_VERSION}"
    images.buildah("build", *flags, ".", cwd=folder)
    return folder / "deploy/helm/snugfit"


def follow_the_manual(release, verb):
    (line,) = (
        line
        for line in commands("docs/upgrading.md", "cluster")
        if line.startswith(f"helm {verb} ")
    )
    words = shlex.split(line.replace("REGISTRY", "localhost").replace(" --namespace snugfit", ""))
    words.remove("--wait")  # No kubelet runs, so `replace` plays the rollout.
    paths = [str(ROOT / word) if word.startswith("deploy/") else word for word in words[3:]]
    result = release.helm(verb, "trial", *paths)
    assert result.returncode == 0, result.stderr


def replace(release, replica, host):
    """Replace a replica as the Deployment would: the old one goes once the new one is ready."""
    successor = Replica(release, host).wait_until_ready()
    assert set(replica.terminate()) == {0}
    successor.wait_until_leading(release.live)
    return successor


def test_waiting_pods_outlive_the_upgrade_and_its_rollback(released_chart, image_release, live):
    install_gated(image_release, chart=released_chart, policy="bf-js", image={"tag": ITS_VERSION})
    old = Replica(image_release, "old").wait_until_ready()
    old.wait_until_leading(live)
    live.add_node("node", 10)
    live.create("blocker", 10, **PLAIN)
    live.node_of("blocker")
    for size in (3, 4, 6, 5):
        live.create(f"pod-{size}", size, **PLAIN)
    live.wait_for_queue(4)
    assert len(gated(live)) == 4

    follow_the_manual(image_release, "upgrade")
    new = replace(image_release, old, "new")
    assert new.gatekeeper
    assert gated(live) == set()  # The released extender lifts its gates as it stops.
    live.create("pod-2", 2, **PLAIN)
    live.wait_for_queue(5)
    assert gated(live) == {"pod-2"}
    live.finish("blocker")
    eventually(lambda: len(live.running()) == 2, "two pods to run")
    assert set(live.running()) == {"pod-6", "pod-4"}  # The old values ask for best fit.
    assert old.denials() == new.denials() == []  # The rollback takes rights away.

    follow_the_manual(image_release, "rollback")
    again = replace(image_release, new, "again")
    assert not again.gatekeeper
    live.finish("pod-6")
    live.finish("pod-4")
    eventually(lambda: set(live.running()) == {"pod-2", "pod-3", "pod-5"}, "the others to run")
    assert live.evicted() == []
    assert again.denials() == []
