"""The real Dockerfile gives an image that runs the chart, and is published.

These tests are one file so that one worker runs them all, and builds the image once.
"""

import json
import re
import shutil
import signal
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import urllib3
import yaml

from tests.e2e.build import VERSION, binaries
from tests.e2e.certificates import self_signed
from tests.e2e.chart import PLAIN, ROOT, Replica, install_gated
from tests.e2e.images import PLATFORM, download_pins
from tests.e2e.processes import CLEAN, Process, eventually, free_port, output_of
from tests.manual import blocks
from tests.snugfit.programs import LITTLE_PACKAGE

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")


OURS = version("snugfit")
IMAGE = f"snugfit:{OURS}"


def test_hadolint_passes_the_dockerfile():
    hadolint = Path(sys.executable).with_name("hadolint")
    assert output_of(hadolint, "deploy/Dockerfile", cwd=ROOT) == ""


def test_the_image_has_the_pinned_libraries_and_no_others(images):
    pip = "/usr/local/bin/python", "-m", "pip", "--python=/opt/snugfit"
    installed = images.run(IMAGE, *pip, "list", "--format=freeze").lower().replace("_", "-").split()
    pins = re.findall(r"^\w.*", (ROOT / "deploy/requirements.txt").read_text(), re.MULTILINE)

    assert set(installed) == {*pins, IMAGE.replace(":", "==")}
    assert images.run(IMAGE, "id", "-u") == "65532"
    assert images.run(IMAGE, "snugfit", "--version").endswith(OURS)


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
def test_each_pin_has_a_wheel_for_the_published_base(machine, tmp_path):
    """The published base has no compiler."""
    python = re.search(r"BASE=python:([\d.]+)", (ROOT / "deploy/Dockerfile").read_text())[1]
    platforms = (f"--platform=manylinux{libc}_{machine}" for libc in ("2014", "_2_28"))
    download_pins(tmp_path, f"--python-version={python}", *platforms)
    assert list(tmp_path.glob(f"numpy-*{machine}.whl"))


def test_the_extender_the_gatekeeper_and_the_hook_work_from_the_image(image_release, live):
    install_gated(image_release, policy="bf-js", gatekeeper={"after": 5})
    replica = Replica(image_release, "image").wait_until_ready()
    for container in replica.containers.values():
        process = Path(f"/proc/{container.popen.pid}")
        status, mounts = (process / "status").read_text(), (process / "mounts").read_text()
        assert re.search(r"Uid:(\t65532){4}\n.*CapEff:\t0+\n", status, re.DOTALL)
        assert re.search(r"^\S+ / \S+ ro\b", mounts, re.MULTILINE)
    replica.wait_until_leading(live)
    assert "<html" in live.get("/")

    queue_behind_a_blocker(live, sizes=(3, 4, 6, 5))
    assert set(live.running()) == {"pod-6", "pod-4"}

    assert replica.extender.stop(signal.SIGTERM) == 0
    assert "durations.json.gz" in image_release.get("configmap", "snugfit-history")["binaryData"]
    live.finish("pod-4")
    assert live.node_of("pod-3") == "node"
    eventually(
        lambda: "default/pod-3" in replica.gatekeeper.log.read_text(), "its word of the gate"
    )

    def make_room(hook):
        eventually(lambda: "1 left" in hook.log.read_text(), "the hook to wait")
        live.finish("pod-6")
        hook.popen.wait(120)
        assert replica.denials() == []  # Once its Job is marked done, Helm takes the rights away.

    status, log = image_release.uninstall(meanwhile=make_room)
    assert status == 0, log
    assert set(live.running()) == {"pod-3", "pod-5"}


def test_the_manuals_dockerfile_adds_a_policy_that_the_chart_runs(
    image_release, live, images, tmp_path
):
    package = shutil.copytree(LITTLE_PACKAGE, tmp_path / "package")
    (dockerfile,) = blocks("docs/adding-a-policy.md", "dockerfile")
    (package / "Dockerfile").write_text(dockerfile.replace("REGISTRY", "localhost"))
    images.buildah("build", "--pull-never", "--tag=little:1", package)

    install_gated(image_release, policy="little", image={"repository": "little", "tag": "1"})
    replica = Replica(image_release, "little").wait_until_ready()
    replica.wait_until_leading(live)
    queue_behind_a_blocker(live, sizes=(6, 5, 4, 3))
    assert set(live.running()) == {"pod-3", "pod-4"}


def queue_behind_a_blocker(live, sizes):
    """Queue pods behind a blocker and end it, so that the policy chooses two of them."""
    live.add_node("node", 10)
    live.create("blocker", 10, **PLAIN)
    live.node_of("blocker")
    for size in sizes:
        live.submit(f"pod-{size}", size, **PLAIN)
    live.finish("blocker")
    eventually(lambda: len(live.running()) == 2, "two pods to run")


# `make publish` pushes to a real registry on loopback. The image is for this machine alone.


@pytest.fixture
def registry(tmp_path):
    """Start a real registry on loopback, and give its address and its certificate."""
    address = f"127.0.0.1:{free_port()}"
    certificate, key = self_signed(tmp_path, "registry", "-addext", "subjectAltName=IP:127.0.0.1")
    config = {
        "version": "0.1",
        "storage": {"filesystem": {"rootdirectory": str(tmp_path / "blobs")}},
        "http": {"addr": address, "tls": {"certificate": str(certificate), "key": str(key)}},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    server = Process(tmp_path / "log", ["docker-registry", "serve", tmp_path / "config.yaml"])
    try:
        server.wait_until_it_says("listening")
        yield address, certificate
    finally:
        server.stop()


def test_the_wheel_the_image_and_the_chart_go_out_under_one_version(images, registry, tmp_path):
    (address, certificate), dist = registry, tmp_path / "dist"
    (trusted := tmp_path / "trusted").mkdir()
    (trusted / "registry.crt").symlink_to(certificate)
    trust = {"SSL_CERT_DIR": f"{trusted}:/etc/ssl/certs"}
    images.make("publish", f"TAG=v{OURS}", f"REGISTRY={address}/Team", f"DIST={dist}", **trust)

    files = {path.name for path in dist.iterdir()}
    assert files == {f"snugfit-{OURS}-py3-none-any.whl", f"snugfit-{OURS}.tgz"}

    http = urllib3.PoolManager(ca_certs=certificate)
    accept = {"Accept": "application/vnd.oci.image.index.v1+json"}
    url = f"https://{address}/v2/team/snugfit/manifests/{OURS}"
    (manifest,) = json.loads(http.request("GET", url, headers=accept).data)["manifests"]
    assert "{os}/{architecture}".format(**manifest["platform"]) == PLATFORM

    chart = f"oci://{address}/team/charts/snugfit", f"--version={OURS}", f"--kube-version={VERSION}"
    chart += ("--set=uninstall.hook=true",)
    rendered = output_of(binaries() / "helm", "template", *chart, cwd=tmp_path, env=CLEAN | trust)
    assert rendered.count(f'image: "{address}/team/snugfit:{OURS}"') == 3
