"""buildah builds real images here, with no container engine and in a store of their own.

No base image is pulled. debootstrap makes one of Debian's Python, and it holds the wheels that a
build installs, so the build itself needs no network.
"""

import json
import os
import shutil
import sys

from tests.e2e.build import binaries, cached
from tests.e2e.chart import ROOT
from tests.e2e.processes import CLEAN, output_of

SUITE, PYTHON = "bookworm", "3.11"
BASE = "localhost/base"
PLATFORM = "linux/" + {"x86_64": "amd64", "aarch64": "arm64"}[os.uname().machine]

# With no driver named, buildah takes overlay where that works, and else the far slower vfs.
STORAGE = """
[storage]
graphroot = "{folder}/graph"
runroot = "{folder}/run"
[storage.options.overlay]
skip_mount_home = "true"
"""

# Like a runtime, this gives a container a read-only root, a host name, the account's files, the
# emptyDirs and a user with no privileges. It isolates neither the network nor the processes.
IN_A_CONTAINER = """
host=$1 account=$2 root=$3 user=$4 scratch=$5 && shift 5 && set -e
hostname "$host"
mount --bind "$root" "$root"
for folder in /dev /proc; do mount --rbind $folder "$root$folder"; done
for folder in /run $scratch; do mount -t tmpfs tmpfs "$root$folder"; done
mkdir -p "$root/run/secrets/kubernetes.io"
cp -R "$account" "$root/run/secrets/kubernetes.io/serviceaccount"
chmod -R a+rX "$root/run/secrets"
mount -o remount,bind,ro "$root/run"
mount -o remount,bind,ro "$root"
exec setpriv --no-new-privs chroot --userspec="$user" "$root" "$@"
"""


def make_debian(root):
    """Make the base's files. That takes minutes, so they stay in the user's cache folder."""
    packages = "--include=python3,python3-venv,python3-pip"
    output_of("debootstrap", "--variant=minbase", packages, SUITE, root, cwd=root.parent)
    (root / "usr/local/bin/python").symlink_to("/usr/bin/python3")  # Python's own image has this.
    for package in (root / "var/cache/apt/archives").glob("*.deb"):
        package.unlink()


def download_pins(folder, *more):
    flags = "--only-binary=:all:", f"--dest={folder}", "--requirement=deploy/requirements.txt"
    output_of(sys.executable, "-m", "pip", "download", *flags, *more, cwd=ROOT)


class Images:
    def __init__(self, folder):
        self.folder, self._roots = folder, {}
        storage = folder / "storage.conf"
        storage.write_text(STORAGE.format(folder=folder))
        self.env = CLEAN | {"CONTAINERS_STORAGE_CONF": str(storage), "BUILDAH_ISOLATION": "chroot"}
        self._make_base()

    def close(self):
        """Remove the store, or its mounts would stay and pytest would keep its gigabytes."""
        self.buildah("rm", "--all")
        shutil.rmtree(self.folder)

    def _make_base(self):
        wheels = self.folder / "wheels"
        download_pins(wheels, f"--python-version={PYTHON}", "hatchling")
        container = self.buildah("from", "scratch")
        self.buildah("copy", container, cached(SUITE, make_debian), "/")
        self.buildah("copy", container, wheels, "/wheels")
        variables = "PATH=/usr/local/bin:/usr/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels"
        self.buildah("config", *(f"--env={each}" for each in variables), container)
        self.buildah("commit", "--rm", container, BASE)

    def buildah(self, *arguments, cwd=ROOT):
        return output_of("buildah", *arguments, cwd=cwd, env=self.env).strip()

    def make(self, *arguments, **env):
        """Make targets of the Makefile, on our base and for this machine."""
        settings = f"BASE_IMAGE={BASE}", f"PLATFORMS={PLATFORM}", f"HELM={binaries() / 'helm'}"
        output_of("make", *arguments, *settings, f"VENV={sys.prefix}", cwd=ROOT, env=self.env | env)

    def run(self, image, *command):
        """Run a command with buildah's own runtime, as the image's user."""
        container, _, _ = self._unpack(image)
        return self.buildah("run", container, "--", *command)

    def command(self, host, account, spec, container, arguments):
        """Return the command that starts a container of a pod from the image that it names."""
        _, root, config = self._unpack(container["image"])
        user = "{runAsUser}:{runAsGroup}".format(**spec["securityContext"])
        assert user == config["User"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        scratch = " ".join(mount["mountPath"] for mount in container.get("volumeMounts", []))
        wrapper = "unshare", "--uts", "--mount", "sh", "-c", IN_A_CONTAINER, "sh"
        program = "/usr/bin/env", *config["Env"], *config["Entrypoint"], *arguments
        return *wrapper, host, account, root, user, scratch, *program

    def _unpack(self, image):
        if image not in self._roots:
            container = self.buildah("from", "--pull-never", image)
            config = json.loads(self.buildah("inspect", container))["OCIv1"]["config"]
            self._roots[image] = container, self.buildah("mount", container), config
        return self._roots[image]
