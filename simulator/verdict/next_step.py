"""Say what an operator would do next, with a command to paste."""

import shlex
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.verdict.checks import busy_span
from simulator.workload import Workload
from snugfit_common.duration import format_exactly
from snugfit_common.flags import DEFAULT_POLICY, LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.units import DAY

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


def install(policy: str, options: Options) -> Step:
    values = {"image.repository": "REGISTRY/snugfit"}
    if policy != DEFAULT_POLICY:
        values["policy"] = policy
    if options.size_by != Options.size_by:
        values["sizeBy"] = options.size_by
    if options.levels != Options.levels:
        values["levels"] = str(options.levels or "auto")
    if options.stall:
        values["stall"] = "true"
    if options.max_hold is not None and options.max_hold != parse_max_hold(LIVE_MAX_HOLD):
        values["maxHold"] = format_exactly(options.max_hold)
    settings = (f"--set {shlex.quote(f'{name}={value}')}" for name, value in values.items())
    return Step(
        "Build the image, install, and send one namespace to it, as docs/operations.md shows",
        " ".join([_HELM, *settings]),
    )


def record_longer(workload: Workload, purpose: str) -> Step:
    days = min(max(1, ceil(3 * busy_span(workload) / (DAY / SECOND))), _MOST_DAYS)
    return Step(purpose, f"snugfit record --out longer --for {days}d")


def simulate_again(purpose: str, arguments: Sequence[str]) -> Step:
    return Step(purpose, shlex.join(["snugfit", "simulate", *arguments]))
