"""This is the Python API, which docs/python.md describes. All other modules are internal."""

# The command passes through here before it can take Ctrl-C, so import little: not even `typing`.
from importlib import import_module

from snugfit.entry import main as main
from snugfit.shadowing import refuse_shadows

refuse_shadows()

TYPE_CHECKING = False
if TYPE_CHECKING:
    from snugfit.api import *  # noqa: F403
else:
    # The API loads on first use, so that the import is quick and `serve` carries no simulator.

    def __getattr__(name: str) -> object:
        api = import_module("snugfit.api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
        raise AttributeError(f"module 'snugfit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*import_module("snugfit.api").__all__, "main"]
