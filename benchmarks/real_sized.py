"""A pod and a node with the bulk that real ones have: managed fields, environment, statuses."""

import json
from typing import Any

from extender.fake import objects

TIME = "2026-01-01T00:00:00Z"


def pod_json(number: int, mebibytes: int, node: str = "") -> bytes:
    """About 8 KB when it runs."""
    return (_RUNNING if node else _WAITING) % {
        b"number": number,
        b"memory": mebibytes,
        b"node": node.encode(),
    }


def node_json(name: str, mebibytes: int) -> bytes:
    node = objects.node(name, {"memory": f"{mebibytes}Mi", "cpu": "64"}, _texts("label", 20))
    images = [
        {"names": [f"example.com/image-{n}@sha256:{n:064}"], "sizeBytes": n} for n in range(50)
    ]
    node["status"]["images"] = images
    return json.dumps(node).encode()


def _texts(prefix: str, count: int) -> dict[str, str]:
    return {f"example.com/{prefix}-{n}": f"the-value-of-{prefix}-{n}" for n in range(count)}


def _template(running: bool) -> bytes:
    requests = {"memory": "%(memory)dMi", "cpu": "500m"}
    pod = objects.pod("runner-%(number)d", requests, owner="Job")
    environment = [
        {"name": f"SETTING_{n}", "value": f"/a/path/of/some/length/{n}"} for n in range(25)
    ]
    fields: dict[str, Any] = {
        f'k:{{"name":"SETTING_{n}"}}': {".": {}, "f:name": {}, "f:value": {}} for n in range(25)
    }
    pod["metadata"] |= {
        "uid": "00000000-0000-0000-0000-%(number)012d",
        "resourceVersion": "1",
        "creationTimestamp": TIME,
        "labels": _texts("label", 8),
        "annotations": _texts("note", 8),
        "managedFields": [{"manager": "job", "time": TIME, "fieldsV1": {"f:env": fields}}],
    }
    mounts = [{"name": f"volume-{n}", "mountPath": f"/var/run/volume/{n}"} for n in range(5)]
    pod["spec"]["containers"][0] |= {"env": environment, "volumeMounts": mounts}
    pod["spec"]["volumes"] = [{"name": f"volume-{n}", "emptyDir": {}} for n in range(5)]
    pod["spec"]["tolerations"] = [
        {"key": f"node.kubernetes.io/{key}", "operator": "Exists", "effect": "NoExecute"}
        for key in ("not-ready", "unreachable")
    ]
    if running:
        pod["spec"]["nodeName"] = "%(node)s"
        kinds = (
            "PodReadyToStartContainers",
            "Initialized",
            "Ready",
            "ContainersReady",
            "PodScheduled",
        )
        status: dict[str, Any] = {"name": "main", "state": {"running": {"startedAt": TIME}}}
        status |= {"allocatedResources": requests, "resources": {"requests": requests}}
        status |= {"imageID": "sha256:" + "0" * 64, "containerID": "0" * 64, "volumeMounts": mounts}
        pod["status"] = {
            "phase": "Running",
            "startTime": TIME,
            "conditions": [
                {"type": k, "status": "True", "lastTransitionTime": TIME} for k in kinds
            ],
            "containerStatuses": [status],
        }
    return json.dumps(pod, separators=(",", ":")).encode()


_WAITING, _RUNNING = _template(False), _template(True)
