"""Give each recorded pod its devices, and drop those that no recorded node could give it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from math import inf

from msgspec import structs

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.dra.claims import DeviceClaim
from extender.kube.objects.dra.needs import needs_of
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.recording.notes import Note
from extender.recording.seen import is_resource
from extender.recording.timeline import Life, Timeline
from snugfit_common.quantity import MAX_AMOUNT
from snugfit_common.recording import RecordedFrom


class DeviceCounter:
    """This counts the devices of a timeline's pods. Its nodes must have theirs already."""

    def __init__(self, timeline: Timeline) -> None:
        self._nodes, self._inventory = timeline.nodes, timeline.references.devices
        self._is_blind = timeline.source == RecordedFrom.PROMETHEUS
        self._shared = _shared_claims(timeline.lives.values())
        self._most: dict[tuple[Constraints, str], int] = {}
        resources = self._inventory.table.resources
        self._partly_counted = {resources.get(name, name) for name in timeline.supply.uncounted}
        self._hidden = _hidden_resources(timeline)
        self.notes: dict[str, Note] = {}  # These say why the pod with each UID lacks some devices.

    def counted(self, life: Life) -> Life:
        """Return the life with its devices among its pod's requests."""
        if not (life.pod.has_uncounted_claims or any("/" in name for name in life.pod.requests)):
            return life
        pod, note = self._with_claims(life)
        if unseen := {name for name in pod.requests if "/" in name and self._is_unseen(name, pod)}:
            pod, note = _without(pod, unseen), note or Note.DEVICES_UNSEEN
        if note:
            self.notes[pod.uid] = Note.DEVICES_UNEXPORTED if self._is_blind else note
        return replace(life, pod=structs.replace(pod, has_uncounted_claims=bool(note)))

    def _with_claims(self, life: Life) -> tuple[Pod, Note | None]:
        """Count the pod's claims as if none had been allocated yet."""
        pod, classes = life.pod, self._inventory.classes
        wishes = {each.key or str(each.place): each.wish for each in life.claims}
        claims = {
            key: DeviceClaim(key, wish.counts, wish.uncountable)
            for key, wish in wishes.items()
            if wish and all(name in classes for name, _ in wish.counts)
        }
        claimant, shared = structs.replace(pod, device_claims=(*wishes,)), self._shared[pod.uid]
        needs = needs_of(claimant, self._inventory, shared.__contains__, claims)
        if needs.unknown:
            unclaiming = structs.replace(pod, device_claims=())
            rest = needs_of(unclaiming, self._inventory, shared.__contains__).pod
            return rest, Note.CLAIMS_UNSEEN if needs.lacks_a_claim else Note.CLAIMS_UNCOUNTED
        # A checkpoint from before claims were counted says only that the pod had some.
        are_lost = pod.has_uncounted_claims and not wishes
        return needs.pod, Note.CLAIMS_UNSEEN if are_lost else None

    def _is_unseen(self, resource: str, pod: Pod) -> bool:
        """Say whether DRA gave the pod more of this than we saw on its node, or could have."""
        amount, is_claimed = pod.requests[resource], resource in pod.constraints.claimed
        if not (is_resource(resource) and 0 <= amount <= MAX_AMOUNT):
            return True  # A dump was edited, and the simulator could not read this back.
        if node := self._nodes.get(pod.node):
            if not node.has_a_plugin_for([resource]):
                return amount > node.allocatable.get(resource, 0)
            was_from_dra = resource in pod.dra_resources
            return is_claimed or (was_from_dra and amount > node.allocatable[resource])
        if resource in self._hidden:
            return True
        if not (is_claimed or self._inventory.table.among([resource])):
            return False
        # A pod that is simply too large for every node stays so, as under a device plugin.
        most = self._most_of(resource, pod.constraints)
        return amount > most and (not most or resource in self._partly_counted)

    def _most_of(self, resource: str, constraints: Constraints) -> int:
        def amount(node: NodeInfo) -> int:
            return node.allocatable.get(resource, 0) if node.allows(constraints) else 0

        if (key := (constraints, resource)) not in self._most:
            self._most[key] = max(map(amount, self._nodes.values()), default=0)
        return self._most[key]


def _hidden_resources(timeline: Timeline) -> set[str]:
    """Return the resources that DRA has supplied to pods, although no node shows them.

    We may have neither classes nor slices, but the pods that ran show what DRA supplies.
    """
    nodes, hidden = timeline.nodes, set[str]()
    listed = {resource for node in nodes.values() for resource in node.allocatable}
    only_plugins = listed.difference(timeline.references.devices.table.among(listed))
    for life in timeline.lives.values():
        hidden.update(life.pod.dra_resources)
        if node := nodes.get(life.pod.node):
            hidden |= life.pod.requests.keys() - node.allocatable.keys() - only_plugins
    return hidden.difference(*(node.from_dra for node in nodes.values()))


def _without(pod: Pod, resources: set[str]) -> Pod:
    requests = {name: amount for name, amount in pod.requests.items() if name not in resources}
    claimed = tuple(name for name in pod.constraints.claimed if name not in resources)
    constraints = pod.constraints._replace(claimed=claimed)
    return structs.replace(pod, requests=requests, constraints=constraints)


def _shared_claims(lives: Iterable[Life]) -> defaultdict[str, set[str]]:
    """Return, by a pod's UID, the claims that it used while another pod did.

    Pods that use a claim one after another do not share it. One that never ran used none, unless
    it is still waiting.
    """
    uses = defaultdict[str, list[tuple[float, float, str]]](list)
    for life in lives:
        if life.claims and (life.started or life.ended is None):
            start = life.started or life.seen
            end = life.pod.ended or life.ended or inf
            for key in {each.key for each in life.claims if each.key}:
                uses[key].append((start, end, life.pod.uid))
    shared = defaultdict[str, set[str]](set)
    for key, spans in uses.items():
        last_end, last_user = 0.0, ""
        for since, until, uid in sorted(spans):
            if since < last_end:
                shared[uid].add(key)
                shared[last_user].add(key)
            last_end, last_user = max((last_end, last_user), (until, uid))
    return shared
