"""This file keeps the pool's nodes and pods in step with the devices that DRA supplies.

kube-scheduler counts a device as used from its allocation until its claim is freed, which is a
little longer than its pod is bound. So each allocated claim is in one of three states.

- **Held:** it is one pod's, which is bound or being bound. It counts among that pod's requests.
- **In transit:** its pod has just ended, or we have yet to see it bound. The policy may hand the
  devices out, just as a device plugin's, but the pod that gets them must wait for them.
- **Loose:** pods share it, it pins a waiting pod, or it has been in transit for too long. Its
  devices make their node smaller, as another scheduler's pod does.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

from msgspec.structs import replace

from extender.kube.objects.dra.claims import DeviceClaim
from extender.kube.objects.dra.classes import ANY_CLASS
from extender.kube.objects.dra.inventory import ANY_NODE, Concerned
from extender.kube.objects.dra.needs import (
    Needs,
    held_by,
    left_to_kube_scheduler,
    needs_of,
    with_requests,
)
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import UNMADE, Pod
from extender.kube.objects.requests import Requests
from extender.kube.watch_state import STALE_AFTER
from extender.scheduling.cache.pool import Pool
from extender.scheduling.pending_pod import PendingPod
from policies.core.amounts import SECOND

# kube-controller-manager makes and frees claims at once, unless a burst has hit its rate limit.
CONTROLLER_LAG = 60 * SECOND


class LiveDevices:
    def __init__(self, pool: Pool, pending: Mapping[str, PendingPod]) -> None:
        self._pool, self._pending, self._inventory = pool, pending, pool.references.devices
        self.in_transit: dict[str, Requests] = {}  # The key is the node.
        self.claimants: dict[str, Pod] = {}  # These live pods have claims. The key is the UID.
        self._users = defaultdict[str, set[str]](set)  # These pods name the claim with this key.
        self._loose_from: dict[str, dict[str, int]] = {}  # A node has these claims that none holds.
        self._unsettled: set[str] = set()  # These nodes' claims may change state with no event.
        self._uncounted = defaultdict[str, set[str]](set)  # A request may get those on these nodes.
        self._is_visible, self._current_at = True, 0
        # These have changed since the last cycle.
        self._nodes, self._uids, self._all_waiting = {ANY_NODE}, set[str](), False

    # The cache brings facts.

    def note(self, concerned: Concerned) -> None:
        self._nodes |= concerned.nodes
        self._uids.update(uid for key in concerned.claims for uid in self._users.get(key, ()))
        if concerned.is_everything:
            self._nodes.update([ANY_NODE], self._pool.nodes, self._pool.outside)
            self._uids.update(self.claimants)
            self._all_waiting = True

    def note_node(self, name: str) -> None:
        """Note that a node has come, changed or gone. Its labels may open it to other pods."""
        self._nodes.add(name)
        self._all_waiting |= any(name in nodes for nodes in self._uncounted.values())

    def note_time(self) -> None:
        self._nodes |= self._unsettled
        for name in self._unsettled:
            self._note_users_on(name)

    def forget(self, uid: str) -> None:
        if pod := self.claimants.pop(uid, None):
            for key in set(pod.device_claims) - {UNMADE}:
                self._users[key].remove(uid)
                self._note_claim(key)
                if not self._users[key]:
                    del self._users[key]

    # Pods get their devices among their requests.

    def as_waiting(self, pod: Pod, pending: PendingPod | None = None) -> Needs:
        asked_as = tuple(self._inventory.table.among(pod.written_requests))
        if not (pod.device_claims or asked_as):
            return Needs(pod)
        pod = self._enrol(pod)
        if pending and pending.passed_at is not None:
            # kube-scheduler allocates its claims now, and that must not cost it its room.
            before = pending.pod
            pod = replace(with_requests(pod, before.requests), constraints=before.constraints)
            pod = replace(pod, has_uncounted_claims=before.has_uncounted_claims)
            return Needs(pod, uncounted=pending.uncounted, unknown=pending.unknown)
        if not self._is_visible:
            needs = left_to_kube_scheduler(pod, "snugfit cannot read resource claims or slices")
            return needs._replace(uncounted=asked_as)
        needs = needs_of(pod, self._inventory, self._is_shared)
        names = tuple(name for name in needs.asked_as if self._may_get_uncounted(pod, name))
        if names:
            what = names[0].removeprefix(ANY_CLASS)
            why = f"it may get devices of {what} that snugfit cannot count, such as partitions"
            return left_to_kube_scheduler(pod, why)._replace(uncounted=names)
        return needs._replace(uncounted=asked_as) if needs.unknown else needs

    def as_bound(self, pod: Pod) -> Pod:
        """Return a pod that has just been bound as it was planned. The next cycle corrects that."""
        if not pod.device_claims:
            return pod
        pod = self._enrol(pod)
        if pending := self._pending.get(pod.uid):
            self._uids.add(pod.uid)
            return with_requests(pod, pending.pod.requests)
        info, known = self._pool.info_of(pod.node), self._pool.bound.get(pod.uid)
        held = held_by(pod, info, self._inventory, self._is_shared) if info else None
        if held is None and known and known.written_requests == pod.written_requests:
            held = known.requests  # Its claim may be freed just before we hear that it has ended.
        return with_requests(pod, pod.written_requests if held is None else held)

    def _may_get_uncounted(self, pod: Pod, request: str) -> bool:
        names, wishes = self._uncounted.get(request, ()), pod.constraints._replace(claimed=())
        in_the_pool = filter(None, map(self._pool.nodes.get, names))
        return ANY_NODE in names or any(info.allows(wishes) for info in in_the_pool)

    # The cycle calls these two, and counts the pods afresh between them.

    def sync_nodes(self, is_enforcing: bool) -> list[str]:
        """Give the nodes their devices, and return the UIDs of the pods whose own may differ."""
        pool = self._pool
        self._check_watches(is_enforcing)
        for name in sorted(self._nodes):
            if info := pool.info_of(name):
                pool.set_node(self._inventory.with_devices(info))
                self._note_users_on(name)
            self._note_uncounted(name)
        uids = sorted(self._uids, key=self._order_of)
        if self._all_waiting:
            uids += (uid for uid, each in self._pending.items() if _may_want_devices(each.pod))
        self._all_waiting = False
        return uids

    def sync_claims(self) -> None:
        """Sort the claims of the nodes that have changed into held, in transit and loose."""
        for name in sorted(self._nodes):
            before = self._loose_from.pop(name, {})
            self.in_transit.pop(name, None)
            self._unsettled.discard(name)
            info = self._pool.info_of(name)
            self._pool.set_loose(name, self._sort_claims(info, before) if info else {})
        self._nodes.clear()
        self._uids.clear()

    def _check_watches(self, is_enforcing: bool) -> None:
        """Leave pods to kube-scheduler while we might miss the news that frees their devices.

        That costs them their gates for good. So an outage of the whole API does not count, and
        these watches get time to come back after it.
        """
        now, watches = self._pool.cluster.now, self._pool.references.device_watches
        if not is_enforcing or all(watch.is_current(now) for watch in watches):
            self._current_at = now
        is_refused = any(watch.unavailable for watch in watches)
        is_visible = not is_refused and now < self._current_at + STALE_AFTER
        self._all_waiting |= is_visible != self._is_visible
        self._is_visible = is_visible

    def _sort_claims(self, info: NodeInfo, loose_from: Mapping[str, int]) -> Requests:
        """Note the node's claims that no pod holds, and return its loose devices."""
        now, name = self._pool.cluster.now, info.name
        loose, in_transit = Counter[str](), Counter[str]()
        for claim in self._inventory.claims_on(name):
            user = self._only_user_of(claim)
            devices, pending = self._inventory.allocated_to(claim, info), self._pending.get(user)
            if not devices or user in self._pool.bound:
                continue
            if pending and _is_being_bound_with(pending, name, devices):
                self._unsettled.add(name)
                continue
            is_for_good = self._is_shared(claim.key) or (pending and pending.pod.constraints.pins)
            due = now if is_for_good else loose_from.get(claim.key, now + CONTROLLER_LAG)
            self._loose_from.setdefault(name, {})[claim.key] = due
            (loose if now >= due else in_transit).update(devices)
        if in_transit:
            self.in_transit[name] = in_transit
            self._unsettled.add(name)
        return loose

    def _enrol(self, pod: Pod) -> Pod:
        known = self.claimants.get(pod.uid)
        if known and UNMADE in pod.device_claims and UNMADE not in known.device_claims:
            pod = replace(pod, device_claims=known.device_claims)  # An offer has shown them first.
        if known and (known.device_claims, known.node) == (pod.device_claims, pod.node):
            self.claimants[pod.uid] = pod
        elif pod.device_claims:
            self.forget(pod.uid)
            self.claimants[pod.uid] = pod
            for key in set(pod.device_claims) - {UNMADE}:
                self._note_claim(key)
                self._users[key].add(pod.uid)
        return pod

    def _note_claim(self, key: str) -> None:
        """Note that a claim has gained or lost a pod."""
        self._uids.update(self._users.get(key, ()))
        if claim := self._inventory.claims.get(key):
            self._nodes |= self._inventory.nodes_of(claim)

    def _note_users_on(self, name: str) -> None:
        for claim in self._inventory.claims_on(name):
            self._uids.update(self._users.get(claim.key, ()))

    def _note_uncounted(self, name: str) -> None:
        requests = self._inventory.uncounted_on(name, self._pool.info_of(name))
        for request in requests.union(self._uncounted):
            nodes = self._uncounted[request]
            if (name in nodes) != (request in requests):
                nodes ^= {name}
                self._all_waiting = True
            if not nodes:
                del self._uncounted[request]

    def _is_shared(self, key: str) -> bool:
        return len(self._users.get(key, ())) > 1

    def _only_user_of(self, claim: DeviceClaim) -> str:
        users = self._users.get(claim.key, ())
        return next(iter(users)) if len(users) == 1 else claim.made_for

    def _order_of(self, uid: str) -> tuple[int, str]:
        return self._pending[uid].order if uid in self._pending else -1, uid


def _is_being_bound_with(pending: PendingPod, node: str, devices: Requests) -> bool:
    """Say whether the pod has passed `filter` for the node, and has room there for the devices."""
    pod = pending.pod
    has_room = all(count <= pod.requests.get(resource, 0) for resource, count in devices.items())
    is_on_its_way = pending.passed_at is not None and pending.node == node
    return is_on_its_way and has_room and not pod.constraints.pins


def _may_want_devices(pod: Pod) -> bool:
    return bool(pod.device_claims) or any("/" in name for name in pod.written_requests)
