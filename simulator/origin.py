"""Names what went into a comparison: the workload's source, and the settings."""

from collections.abc import Sequence
from typing import NamedTuple

from policies.core.options import Options
from snugfit_common.duration import format_exactly


class Origin(NamedTuple):
    """Where a workload came from."""

    title: str
    arguments: Sequence[str] = ("DIR",)  # What a command needs to load it again.
    is_made_up: bool = False


def settings_as_flags(options: Options, slot: int) -> list[str]:
    """Those that are not at their defaults."""
    is_set = {
        f"--size-by {options.size_by}": options.size_by != Options.size_by,
        f"--levels {options.levels or 'auto'}": options.levels != Options.levels,
        "--stall": options.stall,
        f"--max-hold {format_exactly(options.max_hold or 0)}": options.max_hold is not None,
        f"--slot {format_exactly(slot)}": slot > 0,
    }
    return [word for flag in is_set if is_set[flag] for word in flag.split()]
