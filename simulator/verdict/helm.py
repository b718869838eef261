"""Write the Helm commands that move the user's own pool to snugfit, and back."""

import json
import re
from math import ceil

from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.autoscaler import scale_up_after_on
from simulator.verdict.next_step import Step, command_of
from simulator.workload import Workload, growth_in, has_snugfit, is_service_in, namespace_in
from snugfit_common.duration import format_exactly
from snugfit_common.flags import DEFAULT_POLICY, LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.recording import RecordedFrom, Recording
from snugfit_common.units import HOUR

_RELEASE = "snugfit", "deploy/helm/snugfit", "--namespace", "snugfit"
_NAMESPACE = re.compile(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?")
_KEY = re.compile(r"([a-z0-9.-]{1,253}/)?[A-Za-z0-9_.-]{1,63}")
_NAMES_A_POOL = re.compile("pool|group", re.IGNORECASE)  # Each cloud's own label has one of these.
_UNKNOWN_POOL = "LABEL=VALUE"
_SYSTEM = ("kube-system", "snugfit")  # A cluster must come up without us, and so must we.

GO_BACK = Step(
    "Give the pool back to kube-scheduler, as docs/rollout.md shows",
    "helm uninstall snugfit --namespace snugfit",
)


def move_pool(workload: Workload, policy: str, options: Options, longest_wait: float = 0) -> Step:
    """Return the step that does what was simulated. `longest_wait` is in seconds."""
    scale_up_after = _scale_up_after(workload, options)
    recording, pool = workload.recording, _node_pool(workload.recording)
    key, values, pods = _admission(workload, pool)
    lacks_label = not pool and bool(recording and (recording.taint or recording.node_name))
    if lacks_label and key == "namespaces":
        pool = _UNKNOWN_POOL  # Nothing else would keep these pods to the nodes that were simulated.
    if has_snugfit(workload):
        begin, words = "Send", ["helm", "upgrade", *_RELEASE, "--reset-then-reuse-values"]
    else:
        # A wheel has neither the chart nor the manual.
        begin = "In a clone of snugfit, build the image, install, and send"
        words = ["helm", "install", *_RELEASE]
        words += ["--create-namespace", "--set", "image.repository=REGISTRY/snugfit"]
    # A plain --set would split a selector at its commas, and take a namespace 1 for a number.
    words += ["--set-literal", f"nodePool={pool}"] if pool else []
    words += ["--set", "admission.enabled=true", "--set", "admission.gates=true"]
    words += ["--set", "admission.services=false"] if key == "namespaces" else []
    words += ["--set-json", f"admission.{key}={json.dumps(values, separators=(',', ':'))}"]
    for name, value in _settings(policy, options, longest_wait).items():
        words += ["--set", f"{name}={value}"]
    purpose = f"{begin} snugfit {pods}, as docs/rollout.md shows"
    if scale_up_after is None:
        purpose += ". If the pool autoscales, add --set scaleUpAfter=0s"
    else:
        words += ["--set", f"scaleUpAfter={format_exactly(scale_up_after)}"]
    if pool == _UNKNOWN_POOL:
        purpose += f". For {pool}, put a label of the pool's nodes"
    elif lacks_label:
        purpose += f". To keep them off other nodes, add --set nodePool={_UNKNOWN_POOL}"
    is_from_prometheus = recording and recording.source == RecordedFrom.PROMETHEUS
    if key == "resources" and is_from_prometheus and re.search("[-_]", values[0]):
        purpose += ". Check that resource's punctuation, which Prometheus hides"
    return Step(purpose, command_of(*words))


def _scale_up_after(workload: Workload, options: Options) -> int | None:
    """Return the value for a pool that is known to autoscale, which gates would stop growing."""
    if workload.autoscale:
        return scale_up_after_on(workload.autoscale, options)
    return 0 if growth_in(workload) else None


def _node_pool(recording: Recording | None) -> str:
    """Return the user's own selector, or else one label that marks the pool, or nothing."""
    if recording is None or recording.selector:
        return recording.selector if recording else ""
    # Kubernetes' own labels, such as the zone, mark a pool only by chance.
    keys = sorted(
        recording.pool_labels, key=lambda key: (not _NAMES_A_POOL.search(key), ".io/" in key, key)
    )
    return f"{keys[0]}={recording.pool_labels[keys[0]]}" if keys else ""


def _admission(workload: Workload, pool: str) -> tuple[str, list[str], str]:
    """Return the chart's value that takes all the pool's pods, its items, and words for it."""
    taints = workload.recording.pool_taints if workload.recording else ()
    if binding := [taint for taint in taints if taint.effect != "PreferNoSchedule"]:
        # The pods tolerate all of them, so one will do. Another pool may share the others.
        own = max(binding, key=lambda t: (bool(t.value) and t.value in pool, t.key in pool))
        taint = f"{own.key}={own.value}" if own.value else own.key
        return "tolerations", [taint], "the pods that tolerate the pool's taint"
    is_service = is_service_in(workload)
    jobs = (job._replace(namespace=namespace_in(workload, job)) for job in workload.jobs)
    work = [job for job in jobs if job.namespace not in _SYSTEM and not is_service(job)]
    # The simulator's files ignore the case of a resource's name, and Kubernetes does not.
    spelt = {each.lower(): each for each in getattr(workload.recording, "devices", ())}
    for at, name in enumerate(spelt.get(each, each) for each in workload.resources):
        if "/" in name and _KEY.fullmatch(name) and {job.request[at] > 0 for job in work} == {True}:
            return "resources", [name], f"the pods that request {name}"
    names = sorted({job.namespace for job in work} - {""})
    if names and all(map(_NAMESPACE.fullmatch, names)):
        return "namespaces", names, "the pods of these jobs' namespaces, but for services"
    return "namespaces", ["default"], "the pods of the namespaces that you list in place of default"


def _settings(policy: str, options: Options, longest_wait: float) -> dict[str, str]:
    """Return the chart's values for what was simulated, where they are not its defaults."""
    values = {}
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
    return values
