"""The guest is an emulated machine that joins a control plane as its only node.

A kubelet takes over its machine's cgroups, mounts and kernel settings, so it never runs on the
host. The guest shares no folder with the host, and can reach nothing but the API server.
"""

import base64
import shutil
from pathlib import Path

from tests.e2e.control_plane import NODES, kubeconfig
from tests.e2e.guest.parts import programs, system
from tests.e2e.processes import Process, eventually, output_of

FILES = Path(__file__).parent / "files"
BUSYBOX = "localhost/busybox:guest"  # It also serves as each pod's sandbox.
SCHEDULER = "localhost/kube-scheduler:guest"
API = "10.96.0.1"  # This is the Service `kubernetes`, so the server's certificate names it.
PATIENCE = 1200  # This many seconds only end a hang. Emulation is slow.


class Guest:
    def __init__(self, folder, plane, images, our_image):
        self.plane, self.disk = plane, folder / "disk"
        root = folder / "root"
        _lay_out(root, plane)
        _add_images(root, images, our_image)
        output_of("mke2fs", "-q", "-t", "ext4", "-d", root, self.disk, "8G", cwd=folder)
        shutil.rmtree(root)
        self.qemu = Process(folder / "console.log", self._command())

    def _command(self):
        (kernel,) = system().glob("boot/vmlinuz-*")
        port = self.plane.url.rpartition(":")[2]
        # `restrict` cuts the guest off from all but this one port, with a new `nc` for each call.
        network = "user,restrict=on,ipv6=off,net=10.96.0.0/24"
        network += f",guestfwd=tcp:{API}:443-cmd:nc.openbsd -N 127.0.0.1 {port}"
        boot = "root=/dev/nvme0n1 rootwait rw init=/guest/init console=ttyS0 quiet panic=-1"
        return [
            *("qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none"),
            *("-accel", "tcg", "-cpu", "Nehalem", "-smp", "1", "-m", "3G"),
            *("-kernel", kernel, "-append", f"{boot} apparmor=0 mitigations=off"),
            # The cloud kernel has NVMe and ext4 built in, so it needs no initial RAM disk.
            *("-drive", f"file={self.disk},format=raw,if=none,id=disk,cache=unsafe"),
            *("-device", "nvme,drive=disk,serial=guest"),
            *("-nic", f"{network},model=virtio-net-pci"),
            *("-serial", "file:/dev/stdout"),
        ]

    def close(self):
        self.qemu.stop()
        self.disk.unlink()

    def wait_for(self, condition, what):
        what = f"{what} (the guest's console is in {self.qemu.log})"
        return eventually(lambda: self.qemu.check() and condition(), what, PATIENCE, pause=0.5)

    def wait_until_ready(self):
        self.wait_for(lambda: any(map(is_ready, self.plane.call("GET", NODES)["items"])), "a node")


def is_ready(node_or_pod):
    conditions = node_or_pod["status"].get("conditions", [])
    return any(each["type"] == "Ready" and each["status"] == "True" for each in conditions)


def _lay_out(root, plane):
    shutil.copytree(system(), root, symlinks=True)
    shutil.copytree(FILES, root / "guest")
    shutil.copy(programs() / "kubelet", root / "usr/bin")
    for folder in "dev", "images", "proc", "run", "sys", "tmp", "var/log":
        (root / folder).mkdir(parents=True, exist_ok=True)
    (root / "etc/passwd").write_text("root:x:0:0::/:/bin/sh\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost\n")
    (root / "etc/machine-id").write_text("1" * 32)
    (root / "etc/resolv.conf").touch()
    authority = base64.b64encode(plane.certificate.read_bytes()).decode()
    cluster = {"server": f"https://{API}", "certificate-authority-data": authority}
    (root / "guest/kubeconfig").write_text(kubeconfig(cluster, plane.token))


def _add_images(root, images, our_image):
    """No image is pulled, so kube-scheduler's is made here, of the real program."""
    _make_image(images, BUSYBOX, {"/bin/busybox": root / "bin/busybox"}, "busybox sleep 1d")
    files = {path: root / path[1:] for path in ("/lib/x86_64-linux-gnu", "/lib64")}
    _make_image(images, SCHEDULER, files | {"/bin/": programs() / "kube-scheduler"}, "")
    for number, image in enumerate([BUSYBOX, SCHEDULER, our_image]):
        images.buildah("push", image, f"docker-archive:{root}/images/{number}.tar:{image}")


def _make_image(images, name, files, command):
    container = images.buildah("from", "scratch")
    for target, source in files.items():
        images.buildah("copy", container, source, target)
    images.buildah("config", "--env=PATH=/bin", f"--cmd={command}", container)
    images.buildah("commit", "--rm", container, name)
