"""Tell the few steps of an Argo workflow that wait for other pods.

No mark shows it. But the controller hands each pod its step's template, as JSON in a variable.
"""

import msgspec

from extender.kube.schema import Object, PodSpec

_VARIABLE = "ARGO_TEMPLATE"


class _Resource(Object, frozen=True):
    success_condition: str = ""
    failure_condition: str = ""


class _Step(Object, frozen=True):
    daemon: bool = False
    resource: _Resource = _Resource()


_DECODER = msgspec.json.Decoder(_Step)


def awaits_other_pods(spec: PodSpec) -> bool:
    """Say whether the pod is a daemon, which outlasts later steps, or watches what it has made."""
    containers = *(spec.init_containers or ()), *(spec.containers or ())
    texts = (each.value for c in containers for each in c.env or () if each.name == _VARIABLE)
    try:
        step = _DECODER.decode(next(texts, "{}"))
    except (msgspec.DecodeError, RecursionError):  # A huge template is moved to a ConfigMap.
        return False
    return step.daemon or bool(step.resource.success_condition or step.resource.failure_condition)
