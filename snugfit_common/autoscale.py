"""Read and write the value of `--autoscale`, such as `max=80,boot=90s,idle=10m`."""

import re
from typing import NamedTuple

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import format_exactly
from snugfit_common.flags import parse_time
from snugfit_common.units import MINUTE

EXAMPLE = "max=80,boot=90s,idle=10m"
MAX_NODES = 100_000  # No simulated pool has more.

_TIMES = ("boot", "idle", "delay")


class AutoscaleFlag(NamedTuple):
    """Times are nanoseconds."""

    most: int  # The pool grows to so many nodes, with the fixed ones.
    boot: int = 90 * SECOND
    idle: int = 10 * MINUTE  # This is the default of Cluster Autoscaler.
    delay: int = 0


def parse_autoscale(text: str) -> AutoscaleFlag:
    values: dict[str, str] = {}
    for part in filter(str.strip, text.split(",")):
        key, equals, value = (word.strip() for word in part.partition("="))
        if not equals:
            raise InputError(f"--autoscale: {key[:40]!r} is not KEY=VALUE; write {EXAMPLE}")
        if (key := key.lower()) not in ("max", *_TIMES):
            cure = "--nodes gives the fewest" if key == "min" else "use max, boot, idle or delay"
            raise InputError(f"--autoscale has no key {key[:40]!r}; {cure}")
        if key in values:
            raise InputError(f"--autoscale has {key} twice; give each key once")
        values[key] = value
    if (most := values.pop("max", None)) is None:
        raise InputError(f"--autoscale needs max, the most nodes of the pool; write {EXAMPLE}")
    if not (re.fullmatch(r"\d{1,9}", most, re.ASCII) and 1 <= int(most) <= MAX_NODES):
        raise InputError(f"--autoscale max is a count from 1 to {MAX_NODES:,}, not {most[:40]!r}")
    times = {key: parse_time(f"--autoscale {key}", value) for key, value in values.items()}
    return AutoscaleFlag(int(most), **times)


def format_autoscale(flag: AutoscaleFlag) -> str:
    """Write the value as `parse_autoscale` reads it back."""
    text = f"max={flag.most},boot={format_exactly(flag.boot)},idle={format_exactly(flag.idle)}"
    return f"{text},delay={format_exactly(flag.delay)}" if flag.delay else text
