"""These helpers lay out what a user may have: a checkout, or a package of policies."""

import os
import shutil
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
LITTLE_PACKAGE = Path(__file__).with_name("little_package")
NO_BYTECODE = shutil.ignore_patterns("__pycache__")  # Another test may be writing it.


def with_path(folder):
    """Return an environment in which Python also finds the packages in a folder."""
    return os.environ | {"PYTHONPATH": str(folder)}


def checkout(folder):
    """Make a copy of the program, into which a test may put policy files."""
    for package in ("snugfit", "snugfit_common", "policies", "extender", "simulator"):
        shutil.copytree(ROOT / package, folder / package, ignore=NO_BYTECODE)
    return folder


def install_little_package(site, **more_policies):
    """Lay the package out as pip would, with no index at hand. `make e2e` has pip itself do it."""
    project = tomllib.loads((LITTLE_PACKAGE / "pyproject.toml").read_text())["project"]
    declared = project["entry-points"]["snugfit.policies"] | more_policies
    (info := site / "little_policies-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: little-policies\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in declared.items()]
    (info / "entry_points.txt").write_text("\n".join(["[snugfit.policies]", *lines]))
    shutil.copy(LITTLE_PACKAGE / "little_policies.py", site)
    return site
