"""Policies take these settings."""

from dataclasses import dataclass

from policies.core.errors import InputError
from policies.core.sizing import SIZINGS

DEFAULT_LEVELS = 7
MIN_LEVELS = 2  # With one level, no configuration serves jobs of type 1.
MAX_LEVELS = 40  # The smallest size is then one byte of a TiB.


@dataclass(frozen=True)
class Options:
    size_by: str = "memory"
    levels: int | None = DEFAULT_LEVELS  # This is the paper's J. None chooses it from the jobs.
    stall: bool = False
    max_hold: int | None = None  # It is in nanoseconds, as the next is.
    scale_up_after: int | None = None  # With None, no job asks an autoscaler for a node.

    def __post_init__(self) -> None:
        if self.size_by not in SIZINGS:
            raise InputError(f"--size-by is one of {', '.join(SIZINGS)}, not {self.size_by!r}")
        if self.levels is not None and not MIN_LEVELS <= self.levels <= MAX_LEVELS:
            raise InputError(
                f"--levels is auto or from {MIN_LEVELS} to {MAX_LEVELS}, not {self.levels}"
            )
