"""This module checks that `policies`, `simulator` and `extender` are ours.

They are common names, and Python prefers a file of that name beside the user's script.
"""

import sys
from os.path import basename, dirname, join, realpath

PACKAGES = ("policies", "simulator", "extender")


def refuse_shadows() -> None:
    home = dirname(dirname(__file__))
    for package in PACKAGES:
        found = _origin(package)
        if found is None:
            continue  # Its import will say that it is missing.
        if realpath(found) != realpath(join(home, package, "__init__.py")):
            shadow = dirname(found) if basename(found).startswith("__init__.") else found
            raise ImportError(
                f"{shadow} hides snugfit's own package {package!r}; "
                f"rename it, for example to my_{package}"
            )


def _origin(package: str) -> str | None:
    """Return a package's file. Ctrl-C while `importlib.util` loaded would print a traceback."""
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    specs = (finder.find_spec(package, None) for finder in sys.meta_path)
    return next((spec.origin for spec in specs if spec), None)
