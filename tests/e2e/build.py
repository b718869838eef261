"""Builds the control plane and Helm into the user's cache folder, unless they are there already."""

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


def binaries():
    """The folder that holds `controlplane` and `helm`."""
    sources = b"".join((SOURCE / name).read_bytes() for name in ("go.sum", "main.go"))
    folder = CACHE / hashlib.sha256(sources).hexdigest()[:16]
    if not folder.exists():
        if not shutil.which("go"):
            sys.exit("the end-to-end tests need Go 1.26 or later on PATH")
        print("Building Kubernetes and Helm; the first time takes ten minutes.", file=sys.stderr)
        CACHE.mkdir(parents=True, exist_ok=True)
        stamp = " ".join(f"-X k8s.io/component-base/version.{k}={v}" for k, v in STAMP.items())
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            flags = "-gcflags=all=-dwarf=false", f"-ldflags=-s -w {stamp}", f"-o={scratch}/out/"
            build = "go", "build", *flags, ".", "helm.sh/helm/v4/cmd/helm"
            subprocess.run(build, cwd=SOURCE, env=RARE_COLLECTIONS | os.environ, check=True)
            Path(scratch, "out").rename(folder)
    return folder


if __name__ == "__main__":
    print(binaries())
