"""Checks that `policies`, `simulator` and `extender` are ours.

They are common names, and Python prefers a file of that name beside the user's script.
"""

from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("policies", "simulator", "extender")


def refuse_shadows() -> None:
    home = Path(__file__).parent.parent
    for package in PACKAGES:
        spec = find_spec(package)
        if spec is None or spec.origin is None:
            continue  # Its import will say that it is missing.
        found = Path(spec.origin)
        if found.resolve() != (home / package / "__init__.py").resolve():
            raise ImportError(
                f"{found.parent if found.stem == '__init__' else found} hides snugfit's own "
                f"package {package!r}; rename it, for example to my_{package}"
            )
