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
from extender.scheduling.cache.uncounted import UncountedNodes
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
        # Each node has the claims that no pod holds, with the time from which each is loose.
        self._loose_from: dict[str, dict[str, int]] = {}
        self._review_at: dict[str, int] = {}  # A node's claims may change state then, unannounced.
        self._uncounted = UncountedNodes(pool.nodes)
        self._is_visible, self._current_at = True, 0
        # These have changed since the last cycle.
        self._nodes, self._uids, self._all_waiting = {ANY_NODE}, set[str](), False

    # The cache brings facts.

    def note(self, concerned: Concerned) -> None:
        self._nodes |= concerned.nodes
        self._uids.update(uid for key in concerned.claims for uid in self._users.get(key, ()))
        self._all_waiting |= concerned.is_a_class

    def note_node(self, name: str) -> None:
        """Note that a node has come, changed or gone."""
        self._nodes.add(name)
        self._uids.update(self._users_on(name))

    def note_time(self) -> None:
        now = self._pool.cluster.now
        for name in [name for name, due in self._review_at.items() if due <= now]:
            self._nodes.add(name)
            self._uids.update(filter(self._pending.__contains__, self._users_on(name)))

    def forget(self, uid: str) -> None:
        if pod := self.claimants.pop(uid, None):
            for key in set(pod.device_claims) - {UNMADE}:
                self._users[key].remove(uid)
                self._note_claim(key)
                if not self._users[key]:
                    del self._users[key]

    def awaits_freeing(self, key: str) -> bool:
        """Say whether a claim is still allocated, although no live pod names it."""
        claim = self._inventory.claims.get(key)
        return bool(claim and claim.allocation) and key not in self._users

    # Pods get their devices among their requests.

    def as_waiting(self, pod: Pod, pending: PendingPod | None = None) -> Needs:
        """Return what an unbound pod needs. Another scheduler's pod has no `pending`."""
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
        wishes = needs.pod.constraints
        names = tuple(name for name in needs.asked_as if self._uncounted.are_open_to(name, wishes))
        if names:
            what = names[0].removeprefix(ANY_CLASS)
            why = f"it may get devices of {what} that snugfit cannot count, such as partitions"
            return left_to_kube_scheduler(pod, why)._replace(uncounted=names)
        return needs._replace(uncounted=asked_as) if needs.unknown else needs

    def as_bound(self, pod: Pod) -> Pod:
        """Return a bound pod with the devices that it holds.

        One that has just been bound is taken to hold what was planned, until the next cycle.
        """
        if not pod.device_claims:
            return pod
        pod = self._enrol(pod)
        if pending := self._pending.get(pod.uid):
            self._uids.add(pod.uid)
            return with_requests(pod, pending.pod.requests)
        info, known = self._pool.info_of(pod.node), self._pool.bound.get(pod.uid)
        if known and known.written_requests != pod.written_requests:
            known = None
        if known and known.device_claims == pod.device_claims and pod.uid not in self._uids:
            return with_requests(pod, known.requests)  # This keeps a new list of pods quick.
        held = held_by(pod, info, self._inventory, self._is_shared) if info else None
        if held is None:  # Its claim may be freed just before we hear that it has ended.
            held = known.requests if known else pod.written_requests
        return with_requests(pod, held)

    # The cycle calls these two, and counts the pods afresh between them.

    def sync_nodes(self, is_enforcing: bool) -> list[str]:
        """Give the nodes their devices, and return the UIDs of the pods whose own may differ."""
        pool = self._pool
        self._check_watches(is_enforcing)
        for name in sorted(self._nodes):
            if info := pool.info_of(name):
                counted = self._inventory.with_devices(info)
                pool.set_node(counted)
                if counted.from_dra != info.from_dra:
                    self._uids.update(self._users_on(name))
            self._uncounted.set_node(name, self._inventory.uncounted_on(name, pool.info_of(name)))
        self._all_waiting |= self._uncounted.review(len(self._pending) + len(self.claimants))
        if self._all_waiting:
            self._uids.update(uid for uid, pod in self.claimants.items() if not pod.node)
            self._uids.update(uid for uid, p in self._pending.items() if _may_want_devices(p.pod))
        self._all_waiting = False
        return sorted(self._uids, key=self._order_of)

    def sync_claims(self) -> None:
        """Sort the claims of the nodes that have changed into held, in transit and loose."""
        for name in sorted(self._nodes):
            before = self._loose_from.pop(name, {})
            self.in_transit.pop(name, None)
            self._review_at.pop(name, None)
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
        loose, in_transit, dues = Counter[str](), Counter[str](), []
        for claim in self._inventory.claims_on(name):
            user = self._only_user_of(claim)
            devices, pending = self._inventory.allocated_to(claim, info), self._pending.get(user)
            if not devices or user in self._pool.bound:
                continue
            if pending and _is_being_bound_with(pending, name, devices):
                dues.append(now)  # The binding may fail.
                continue
            is_for_good = self._is_shared(claim.key) or (pending and pending.pod.constraints.pins)
            due = now if is_for_good else loose_from.get(claim.key, now + CONTROLLER_LAG)
            self._loose_from.setdefault(name, {})[claim.key] = due
            if now >= due:
                loose.update(devices)
            else:
                in_transit.update(devices)
                dues.append(due)
        if in_transit:
            self.in_transit[name] = in_transit
        if dues:
            self._review_at[name] = min(dues)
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

    def _users_on(self, name: str) -> list[str]:
        claims = self._inventory.claims_on(name)
        return [uid for claim in claims for uid in self._users.get(claim.key, ())]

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
