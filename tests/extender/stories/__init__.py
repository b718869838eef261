"""Random workloads, played on the fake cluster under the extender and under stock kube-scheduler.

A story is a generator. It makes pods, and yields each condition for which it then waits. A family
turns a seed into a pool and some stories: `groups.py` is one, and `gangs.py` the other. `play.py`
plays a seed in a `world.py`, and `checks.py` judges it. Other tests share the marks below.
"""

PORTS = [{"containerPort": 80, "hostPort": 80}]
HOST_PORT = [{"name": "side", "restartPolicy": "Always", "ports": PORTS}]
TERM = {"labelSelector": {"matchLabels": {"app": "none"}}, "topologyKey": "zone"}
UNUSABLE = {
    "claim": {"volumes": [{"name": "v", "persistentVolumeClaim": {"claimName": "absent"}}]},
    "port": {"initContainers": HOST_PORT},
    "device": {"resourceClaims": [{"name": "gpu", "resourceClaimName": "in-use"}]},
    "spread": {"topologySpreadConstraints": [{"whenUnsatisfiable": "DoNotSchedule"}]},
    "affinity": {
        "affinity": {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [TERM]}}
    },
    "unknown": {},  # As a node's limit on volumes is: nothing on the pod shows it.
}


def owned_by(kind, name):
    return {"ownerReferences": [{"kind": kind, "name": name, "uid": name, "controller": True}]}
