"""These functions build nodes and pods as the API would take them."""

from collections.abc import Mapping
from typing import Any

Json = dict[str, Any]


def node(
    name: str, allocatable: Mapping[str, str], labels: Json | None = None, **spec: Any
) -> Json:
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": labels or {}},
        "spec": spec,
        "status": {"allocatable": {"pods": "110", **allocatable}},
    }


def pod(name: str, requests: Mapping[str, str], owner: str = "", **spec: Any) -> Json:
    """Build a pod. `spec` takes Kubernetes' field names, and `owner` is its controller's kind."""
    # Kubernetes wants the limit of an extended resource to equal its request.
    resources = {
        "requests": dict(requests),
        "limits": {r: q for r, q in requests.items() if "/" in r},
    }
    reference = {"apiVersion": "apps/v1", "kind": owner, "name": "owner", "uid": "owner"}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": name,
            "namespace": "default",
            "ownerReferences": [reference | {"controller": True}] if owner else [],
        },
        "spec": {
            "schedulerName": "snugfit",
            "containers": [{"name": "main", "image": "none", "resources": resources}],
            **spec,
        },
    }
