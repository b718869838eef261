"""Python as a user runs it: a process of its own, in a folder of theirs."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
LITTLE_PACKAGE = Path(__file__).with_name("little_package")


def run(*arguments, cwd, path=None, status=0):
    env = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


def checkout(folder):
    """A copy of the program, into which a test may put policy files."""
    for package in ("snugfit", "snugfit_common", "policies", "extender", "simulator"):
        shutil.copytree(ROOT / package, folder / package)
    return folder


def install_little_package(site, **more_policies):
    """Lay it out as pip would, with no index at hand. `make e2e` has pip itself do it."""
    project = tomllib.loads((LITTLE_PACKAGE / "pyproject.toml").read_text())["project"]
    declared = project["entry-points"]["snugfit.policies"] | more_policies
    (info := site / "little_policies-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: little-policies\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in declared.items()]
    (info / "entry_points.txt").write_text("\n".join(["[snugfit.policies]", *lines]))
    shutil.copy(LITTLE_PACKAGE / "little_policies.py", site)
    return site
