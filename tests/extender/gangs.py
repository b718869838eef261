"""These build the members of gangs that have affinity, anti-affinity or host ports."""

from tests.builders import make_pod
from tests.extender.pod_rules import REQUIRED

HOST, RACK, ZONE = "kubernetes.io/hostname", "rack", "zone"


def term(key, **labels):
    return {"topologyKey": key, "labelSelector": {"matchLabels": labels}}


def tied_pod(name, size, labels=None, minimum=0, near=(), away=(), ports=(), **spec):
    """Build a pod. With a minimum, it is in the gang that is named by its first letter."""
    metadata = {"labels": labels or {}}
    if minimum:
        metadata["annotations"] = {"snugfit/pod-group": name[0], "snugfit/min-count": str(minimum)}
    kinds = {"podAffinity": near, "podAntiAffinity": away}
    affinity = {kind: {REQUIRED: list(terms)} for kind, terms in kinds.items() if terms}
    pod = make_pod(name, size, metadata, **spec, **({"affinity": affinity} if affinity else {}))
    if ports:
        each = (port if isinstance(port, dict) else {"hostPort": port} for port in ports)
        pod["spec"]["containers"][0]["ports"] = [
            {"containerPort": 8000 + at} | port for at, port in enumerate(each)
        ]
    return pod


def random_rules(rng):
    def terms(chance):
        def one():
            key, label = rng.choice([HOST, RACK, RACK, ZONE]), rng.choice(["app", "role"])
            return term(key, **{label: rng.choice("xxy")})

        return [one() for _ in range(rng.choice([1, 1, 1, 2]))] if rng.random() < chance else []

    port = {"hostPort": rng.choice([80, 81]), "hostIP": rng.choice(["", "10.0.0.1", "10.0.0.2"])}
    port["protocol"] = rng.choice(["TCP", "TCP", "UDP"])
    return {
        "labels": {"app": rng.choice("xxxy"), "role": rng.choice("xxy")},
        "near": terms(0.45),
        "away": terms(0.2),
        "ports": [port] if rng.random() < 0.25 else [],
    }
