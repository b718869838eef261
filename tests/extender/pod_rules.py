"""These are kube-scheduler's filters for host ports and for required affinity between pods.

They read raw objects, and share no code with the extender's model, so they can judge it. The fake
cluster has one namespace, so a term's namespaces are not read. `placed` lists pairs of a pod and
the name of its node, and `labels` gives each node's labels.
"""

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
ANY_ADDRESS = "0.0.0.0"


def terms_of(pod, kind):
    return pod["spec"].get("affinity", {}).get(kind, {}).get(REQUIRED, ())


def selects(term, pod):
    selector, labels = term.get("labelSelector"), pod["metadata"].get("labels", {})
    return (
        selector is not None
        and selector.get("matchLabels", {}).items() <= labels.items()
        and all(_holds(each, labels) for each in selector.get("matchExpressions", ()))
    )


def _holds(expression, labels):
    key, operator = expression["key"], expression["operator"]
    if operator in ("In", "NotIn"):
        return (labels.get(key) in expression["values"]) == (operator == "In")
    return (key in labels) == (operator == "Exists")


def _host_ports(pod):
    """An init container's ports count only if it is a sidecar."""
    spec = pod["spec"]
    sidecars = [c for c in spec.get("initContainers", ()) if c.get("restartPolicy") == "Always"]
    return [
        (port["hostPort"], port.get("protocol", "TCP"), port.get("hostIP") or ANY_ADDRESS)
        for container in (*spec["containers"], *sidecars)
        for port in container.get("ports", ())
        if port.get("hostPort")
    ]


def ports_are_free(pod, node, placed):
    return not any(
        ours[:2] == theirs[:2] and (ours[2] == theirs[2] or ANY_ADDRESS in (ours[2], theirs[2]))
        for ours in _host_ports(pod)
        for other, its_node in placed
        if its_node == node
        for theirs in _host_ports(other)
    )


def _share(term, labels, other_labels):
    key = term["topologyKey"]
    return key in labels and labels[key] == other_labels.get(key)


def anti_affinity_allows(pod, node, placed, labels):
    """A pod's own terms count, and so do the terms of the pods that are there."""
    own = terms_of(pod, "podAntiAffinity")
    return not any(
        selects(term, target) and _share(term, labels[node], labels[its_node])
        for other, its_node in placed
        for terms, target in ((own, other), (terms_of(other, "podAntiAffinity"), pod))
        for term in terms
    )


def affinity_allows(pod, node, placed, labels):
    """Only a pod that all the terms select counts. The first such pod may go anywhere."""
    terms = terms_of(pod, "podAffinity")
    if not terms:
        return True
    if any(term["topologyKey"] not in labels[node] for term in terms):
        return False
    theirs = [labels[its] for other, its in placed if all(selects(t, other) for t in terms)]
    if any(term["topologyKey"] in each for term in terms for each in theirs):
        return all(any(_share(term, labels[node], each) for each in theirs) for term in terms)
    return all(selects(term, pod) for term in terms)
