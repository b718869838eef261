"""This is shorthand for the tests of pods that ask an autoscaler for a node."""

from extender.kube.marks.names import GATE
from extender.scheduling.metrics import SignalResult
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from policies.core.options import Options
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": GATE}]}


def scaling(after=90, policy="snug", **others):
    options = Options(scale_up_after=None if after is None else after * SECOND)
    return Settings(policy, options, **others)


def scaling_stage(after=90, policy="snug", **nodes):
    return Stage(scaling(after, policy), **nodes)


def signalled(stage):
    """Return the pods that have our signal."""
    return {name for name, pod in stage.api.pods.items() if pod.signal}


def gated(stage):
    return {name for name, pod in stage.api.pods.items() if pod.gates}


def condition_of(stage, name):
    conditions = stage.api.objects[name]["status"]["conditions"]
    return next((c["status"], c["reason"]) for c in conditions if c["type"] == "PodScheduled")


def writes(stage):
    """Count this extender's signals by their result."""
    sample = stage.extender.metrics.registry.get_sample_value
    counts = {each: sample("snugfit_signals_total", {"result": each}) for each in SignalResult}
    return {result.value: count for result, count in counts.items() if count}


def skip(stage, seconds):
    """Let time pass with one tick, at its end."""
    stage.api.now += (seconds - 1) * SECOND
    stage.advance(1)


def marks(**annotations):
    named = {f"snugfit/{key.replace('_', '-')}": str(each) for key, each in annotations.items()}
    return {"annotations": named}


def submit_gang(stage, group, minimum, size, pods=None, **spec):
    """Submit gated members, as many as the minimum unless told otherwise. Return their names."""
    names = [f"{group}{at}" for at in range(pods or minimum)]
    for name in names:
        stage.create(name, size, metadata=marks(pod_group=group, min_count=minimum), **GATED | spec)
    stage.settle()
    return set(names)
