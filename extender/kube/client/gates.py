"""Find gated pods and lift our gate, for the commands that work while the extender is down.

Requests are not parsed here: a pod that the extender skips as odd needs them the most.
"""

from extender.kube.client.api import Api
from extender.kube.marks.names import LIFT_GATE
from extender.kube.schema import PodObject

UNBOUND = "spec.nodeName=,status.phase!=Succeeded,status.phase!=Failed"  # This is a field selector.


def gates_of(pod: PodObject) -> list[str]:
    return [gate.name for gate in pod.spec.scheduling_gates or ()]


def oldest_first(pod: PodObject) -> str:
    """Return a key that sorts pods by their creation."""
    return str(pod.metadata.creation_timestamp)


def lift_gate(api: Api, pod: PodObject) -> None:
    """Lift our gate from the pod.

    This leaves other gates alone, and is harmless if ours is gone.
    """
    api.patch_pod(pod.metadata.namespace, pod.metadata.name, {"spec": LIFT_GATE})
