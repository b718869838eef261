"""This builds the control plane and Helm into the user's cache folder, unless they are there."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

SOURCE = Path(__file__).parent / "controlplane"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "snugfit")
VERSION = "v1.37.2"
STAMP = {"gitVersion": VERSION, "gitMajor": "1", "gitMinor": VERSION.split(".")[1]}
RARE_COLLECTIONS = {"GOGC": "400", "GOMEMLIMIT": "4GiB"}  # The compiler takes a quarter less time.


def cached(name, make):
    """Return a folder of the cache, which `make` first fills if it is missing.

    One process makes it while the others wait, and it gets its name only once it is whole.
    """
    folder = CACHE / name
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with (CACHE / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not folder.exists():
                with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                    make(Path(scratch, name))
                    Path(scratch, name).rename(folder)
    return folder


def binaries():
    """Return the folder that holds `controlplane` and `helm`."""
    sources = b"".join((SOURCE / name).read_bytes() for name in ("go.sum", "main.go"))
    return cached(hashlib.sha256(sources).hexdigest()[:16], _build)


def _build(folder):
    if not shutil.which("go"):
        sys.exit("the end-to-end tests need Go 1.26 or later on PATH")
    print("Building Kubernetes and Helm; the first time takes ten minutes.", file=sys.stderr)
    stamp = " ".join(f"-X k8s.io/component-base/version.{k}={v}" for k, v in STAMP.items())
    flags = "-gcflags=all=-dwarf=false", f"-ldflags=-s -w {stamp}", f"-o={folder}/"
    build = "go", "build", *flags, ".", "helm.sh/helm/v4/cmd/helm"
    subprocess.run(build, cwd=SOURCE, env=RARE_COLLECTIONS | os.environ, check=True)


if __name__ == "__main__":
    print(binaries())
