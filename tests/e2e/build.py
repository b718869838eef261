"""This builds the control plane, Helm and others' controllers into the user's cache, once."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CONTROL_PLANE = Path(__file__).parent / "controlplane"
ARGO = Path(__file__).parent / "workflowcontroller"
OPERATORS = Path(__file__).parent / "operators"
EXPORTER = Path(__file__).parent / "exporter"
AUTOSCALER = Path(__file__).parent / "autoscaler"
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
    return cached(_digest(CONTROL_PLANE), _build_control_plane)


def argo():
    """Return the folder that holds `workflowcontroller`, and Argo's resource types in `crds/`."""
    return cached(f"argo-{_digest(ARGO)}", _build_argo)


def operators():
    """Return the folder that holds `operators`, with the manifests of `kueue/` and `lws/`.

    Each of those has its resource types in `crds/`, and its webhooks in `webhooks.yaml`.
    """
    return cached(f"operators-{_digest(OPERATORS)}", _build_operators)


def exporter():
    """Return the folder that holds `kube-state-metrics`."""
    return cached(f"exporter-{_digest(EXPORTER)}", _build_exporter)


def karpenter():
    """Return the folder that holds `karpenter`, and its resource types in `crds/`."""
    return cached(f"karpenter-{_digest(AUTOSCALER)}", _build_karpenter)


def _digest(module):
    sources = b"".join(file.read_bytes() for file in (module / "go.sum", *module.glob("main.go")))
    return hashlib.sha256(sources).hexdigest()[:16]


def _build_control_plane(folder):
    print("Building Kubernetes and Helm; the first time takes ten minutes.", file=sys.stderr)
    go_build(CONTROL_PLANE, folder, ".", "helm.sh/helm/v4/cmd/helm")


def _build_argo(folder):
    print("Building Argo Workflows; after Kubernetes, this takes two minutes.", file=sys.stderr)
    go_build(ARGO, folder, ".")
    source = _source_of("github.com/argoproj/argo-workflows/v4", ARGO)
    _copy(source.glob("manifests/base/crds/minimal/argoproj.io_*.yaml"), folder / "crds")


def _build_operators(folder):
    print("Building Kueue and LeaderWorkerSet; this takes one more minute.", file=sys.stderr)
    go_build(OPERATORS, folder, ".")
    layouts = ("kueue", "config/components", "kueue"), ("lws", "config", "leaderworkerset")
    for name, config, api in layouts:
        source = _source_of(f"sigs.k8s.io/{name}", OPERATORS) / config
        _copy(source.glob(f"crd/bases/{api}.*.yaml"), folder / name / "crds")
        shutil.copyfile(source / "webhook/manifests.yaml", folder / name / "webhooks.yaml")


def _build_exporter(folder):
    print("Building kube-state-metrics; this takes half a minute.", file=sys.stderr)
    go_build(EXPORTER, folder, "k8s.io/kube-state-metrics/v2")


def _build_karpenter(folder):
    print("Building Karpenter; this takes a minute.", file=sys.stderr)
    go_build(AUTOSCALER, folder, ".")
    source = _source_of("sigs.k8s.io/karpenter", AUTOSCALER)
    _copy(source.glob("*/apis/crds/karpenter.*.yaml"), folder / "crds")


def _source_of(dependency, module):
    where = "go", "list", "-m", "-f={{.Dir}}", dependency
    return Path(subprocess.check_output(where, cwd=module, text=True).strip())


def _copy(files, folder):
    """Copy the files without their modes, since Go keeps its sources read-only."""
    folder.mkdir(parents=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)


def go_build(module, folder, *packages):
    """Build with one set of flags, so that Go compiles what the modules share only once."""
    if not shutil.which("go"):
        sys.exit("the end-to-end tests need Go 1.26 or later on PATH")
    stamp = " ".join(f"-X k8s.io/component-base/version.{k}={v}" for k, v in STAMP.items())
    flags = "-gcflags=all=-dwarf=false", f"-ldflags=-s -w {stamp}", f"-o={folder}/"
    build = "go", "build", *flags, *packages
    subprocess.run(build, cwd=module, env=RARE_COLLECTIONS | os.environ, check=True)


if __name__ == "__main__":
    print(binaries(), argo(), operators(), exporter(), karpenter(), sep="\n")
