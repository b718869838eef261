"""`make publish`, to a real registry on loopback. The image is for this machine alone."""

import json
from importlib.metadata import version

import pytest
import urllib3
import yaml

from tests.e2e.build import VERSION, binaries
from tests.e2e.certificates import self_signed
from tests.e2e.images import PLATFORM
from tests.e2e.processes import CLEAN, Process, eventually, free_port, output_of

OURS = version("snugfit")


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
        eventually(lambda: server.check() and "listening" in server.log.read_text(), "the registry")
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
    rendered = output_of(binaries() / "helm", "template", *chart, cwd=tmp_path, env=CLEAN | trust)
    assert rendered.count(f'image: "{address}/team/snugfit:{OURS}"') == 3
