"""An event tells a pod's owner what we have done with it. `kubectl describe pod` shows it."""

from datetime import UTC, datetime
from typing import Any

from extender.kube.objects.pods import Pod
from policies.core.amounts import SECOND


def pod_event(pod: Pod, reason: str, message: str, source: str, now: int) -> dict[str, Any]:
    stamp = datetime.fromtimestamp(now // SECOND, UTC).isoformat()
    about = {"namespace": pod.namespace, "name": pod.name, "uid": pod.uid}
    return {
        "metadata": {"generateName": f"{pod.name}-"},
        "involvedObject": {"apiVersion": "v1", "kind": "Pod", **about},
        "type": "Normal",
        "reason": reason,
        "message": message,
        "source": {"component": source},
        "firstTimestamp": stamp,
        "lastTimestamp": stamp,
        "count": 1,
    }
