"""This builds the guest's programs and files into the user's cache, once. It starts none."""

import hashlib
import os
import platform
import re
import shutil
import sys
from pathlib import Path

from tests.e2e.build import binaries, cached, go_build
from tests.e2e.processes import output_of

NODE = Path(__file__).parent / "node"
# The host needs these programs, which come in these packages.
TOOLS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "nc.openbsd": "netcat-openbsd",
    "mke2fs": "e2fsprogs",
    "buildah": "buildah",
    "debootstrap": "debootstrap",
}
KERNEL = "linux-image-cloud-amd64"
PACKAGES = [
    "busybox-static", "containerd", "containernetworking-plugins", "libc6", "libseccomp2", "runc",
]  # fmt: skip


def check_the_host():
    """End with a message if something is missing. A skip could be taken for a pass."""
    if platform.machine() != "x86_64" or not _is_debian_12():
        sys.exit("the kubelet's tests need Debian 12 on amd64, whose packages make the guest")
    if os.geteuid() != 0:
        sys.exit("the kubelet's tests need root, for debootstrap to make the image's base")
    if missing := [package for tool, package in TOOLS.items() if not shutil.which(tool)]:
        sys.exit(f"the kubelet's tests need more packages: apt-get install {' '.join(missing)}")


def _is_debian_12():
    return sys.platform == "linux" and (
        platform.freedesktop_os_release().get("VERSION_CODENAME") == "bookworm"
    )


def programs():
    """Return the folder that holds `kubelet` and `kube-scheduler`."""
    return cached(f"node-{_digest((NODE / 'go.sum').read_text())}", _build_programs)


def system():
    """Return the folder that holds Debian's packages, unpacked, with the kernel in `boot/`."""
    return cached(f"guest-{_digest(' '.join([KERNEL, *PACKAGES]))}", _unpack_packages)


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _build_programs(folder):
    print("Building the kubelet; after Kubernetes, this takes a minute or two.", file=sys.stderr)
    go_build(NODE, folder, "tool")


def _unpack_packages(folder):
    scratch = folder.parent
    if KERNEL not in output_of("apt-cache", "pkgnames", KERNEL, cwd=scratch).split():
        sys.exit(f"apt does not know the package {KERNEL}; run apt-get update")
    kernel = re.search(r"Depends: (\S+)", output_of("apt-cache", "depends", KERNEL, cwd=scratch))[1]
    output_of("apt-get", "download", kernel, *PACKAGES, cwd=scratch)
    for package in scratch.glob("*.deb"):
        output_of("dpkg-deb", "--extract", package, folder, cwd=scratch)


if __name__ == "__main__":
    check_the_host()
    print(binaries(), programs(), system(), sep="\n")
