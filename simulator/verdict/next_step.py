"""Say what an operator would do next, with a command to paste."""

import shlex
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.compare import Comparison
from simulator.verdict.checks import busy_span
from snugfit_common.duration import format_exactly
from snugfit_common.flags import DEFAULT_POLICY, LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.units import DAY, HOUR

_HELM = "helm install snugfit deploy/helm/snugfit --namespace snugfit --create-namespace"
_MOST_DAYS = 7


class Step(NamedTuple):
    purpose: str
    command: str


RECORD_YOURS = Step("Record your own cluster", "snugfit record --out day --for 24h")
RECORD_AFTER = Step("Add them, and check the waits", "snugfit record --out after --for 24h")
FIND_THE_CAUSE = Step(
    "See what real pods wait for", "kubectl get events -A --field-selector reason=FailedScheduling"
)
SWITCH = Step("Print kube-scheduler's configuration", "snugfit scheduler-config --no-extender")


def install(policy: str, options: Options, longest_wait: float = 0) -> Step:
    """Return the step that installs what was simulated. `longest_wait` is in seconds."""
    values = {"image.repository": "REGISTRY/snugfit"}
    if policy != DEFAULT_POLICY:
        values["policy"] = policy
    if options.size_by != Options.size_by:
        values["sizeBy"] = options.size_by
    if options.levels != Options.levels:
        values["levels"] = str(options.levels or "auto")
    if options.stall:
        values["stall"] = "true"
    max_hold, default = options.max_hold, parse_max_hold(LIVE_MAX_HOLD)
    if max_hold is None:
        # The default limit would cut the longest holds short, and so might undo the gain.
        max_hold = max(default or 0, ceil(longest_wait * SECOND / HOUR) * HOUR)
    if max_hold != default:
        values["maxHold"] = format_exactly(max_hold)
    settings = (f"--set {shlex.quote(f'{name}={value}')}" for name, value in values.items())
    return Step(
        "Build the image, install, and send one namespace to it, as docs/operations.md shows",
        " ".join([_HELM, *settings]),
    )


def record_longer(comparison: Comparison, purpose: str) -> Step:
    days = min(max(1, ceil(3 * busy_span(comparison) / (DAY / SECOND))), _MOST_DAYS)
    return Step(purpose, f"snugfit record --out longer --for {days}d")


def name_runs(comparison: Comparison, arguments: Sequence[str]) -> Step:
    if comparison.recorded and "--nodes" not in arguments:
        return Step("Name the runs, and record again", "snugfit record --out named --for 24h")
    return simulate_again("Name the runs, and simulate again", arguments)


def simulate_again(purpose: str, arguments: Sequence[str]) -> Step:
    return Step(purpose, shlex.join(["snugfit", "simulate", *arguments]))
