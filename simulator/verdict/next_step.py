"""What an operator would do next, with a command to paste."""

import shlex
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.source import format_flag_time
from simulator.workload import Workload
from snugfit_common.flags import DEFAULT_POLICY, LIVE_MAX_HOLD, parse_max_hold

_HELM = "helm install snugfit deploy/helm/snugfit --namespace snugfit --create-namespace"
_DAY = 86_400 * SECOND
_MOST_DAYS = 7


class Step(NamedTuple):
    purpose: str
    command: str


RECORD_YOURS = Step("Record your own cluster", "snugfit record --out day --for 24h")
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
        values["maxHold"] = format_flag_time(options.max_hold)
    settings = (f"--set {shlex.quote(f'{name}={value}')}" for name, value in values.items())
    return Step(
        "Build the image, install, and send one namespace to it, as docs/operations.md shows",
        " ".join([_HELM, *settings]),
    )


def record_longer(workload: Workload, purpose: str) -> Step:
    span = workload.jobs[-1].arrival - workload.jobs[0].arrival
    days = min(max(1, ceil(3 * span / _DAY)), _MOST_DAYS)
    return Step(purpose, f"snugfit record --out longer --for {days}d")


def weigh_nodes(arguments: Sequence[str], policies: Sequence[str], wait: float) -> Step:
    seconds = 60 * ceil(wait / 60) if wait > 60 else max(1, ceil(wait))
    goal = ["--wait", f"mean={format_flag_time(seconds * SECOND)}"]
    words = ["snugfit", "sweep", *arguments, "--policy", ",".join(policies), *goal]
    return Step(
        "Put in the wait that you want, and see the nodes that it takes",
        shlex.join([*words, "--out", "sweep"]),
    )


def compare_all(arguments: Sequence[str]) -> Step:
    return Step("Compare all the policies", shlex.join(["snugfit", "simulate", *arguments]))
