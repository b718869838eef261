"""A gang preempts only if its whole minimum then has room.

kube-scheduler preempts for one pod at a time, and cannot see whether the others will find room. So
we choose the victims of the whole gang and evict them ourselves. Their room is promised to the
gang, which goes on waiting, and starts whole once they are gone.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from math import inf

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.pool import STUCK
from extender.scheduling.contest import is_eviction_in_vain, was_let_in
from extender.scheduling.evictions import Attempts, GangEviction
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.preemption.victims import Clearance, VictimSearch
from policies.core.amounts import SECOND, at_least_zero, fits, minus, plus
from policies.core.groups.gang import Gang
from policies.core.groups.packing import pack
from policies.core.model import Job
from policies.core.rules.needed_room import GANGS
from policies.core.rules.standstill import UNLEARNT

LOOK_AGAIN = SECOND  # A gang looks for victims, or checks its promise, this often.
NODES_A_SECOND = 5000  # A search may look at every node, so searches are paced by their number.
UNHEEDED = 60 * SECOND  # A victim should be seen to leave, or a refusal be tried again, by then.
NATIVE_TURN = 5 * SECOND  # kube-scheduler has this long to show that it preempts for a PodGroup.


class GangPreemption:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._pool = cache, cache.pool
        self._asked_at: dict[str, int] = {}  # We asked for the eviction of each of these pods then.
        self._refused_at: dict[str, int] = {}
        self._next_search = 0
        self._was_enforcing = False

    def renew_promises(self) -> None:
        """On taking over, give the room of pods that are leaving to the gangs that outrank them.

        A predecessor may have evicted them, and its promises are lost.
        """
        was_enforcing, self._was_enforcing = self._was_enforcing, self._cache.enforcing
        if was_enforcing or not self._cache.enforcing or not self._pool.terminating:
            return
        for gang in sorted(self._outranking(), key=self._turn_of)[:GANGS]:
            clearance = VictimSearch(self._cache, gang, self._leaving(), lambda pod: True).choose()
            if clearance and any(pod.priority < gang.priority for pod in clearance.leaving):
                self._promise(gang, clearance)

    def review(self) -> list[PendingPod]:
        """Evict for the gangs that can start that way. Return the pods that lose reserved room."""
        cluster = self._pool.cluster
        if not (cluster.gangs or self._pool.decider.withholding.promises):
            return []
        self._forget_what_is_over()
        if cluster.now < self._next_search:
            return []
        due = (gang for gang in self._outranking() if self._attempts_of(gang).due <= cluster.now)
        displaced: list[PendingPod] = []
        for gang in sorted(due, key=self._turn_of):
            self._attempts_of(gang).due = cluster.now + LOOK_AGAIN
            displaced = self._look_for_room(gang)
            self._next_search += len(cluster.nodes) * SECOND // NODES_A_SECOND
            if displaced or cluster.now < self._next_search:
                break
        return displaced

    def note_starts(self, jobs: Iterable[Job]) -> None:
        """Note the pods that get room which a waiting gang's member fitted.

        They start only because we hold that member, so the gang must not evict them.
        """
        if not (gangs := self._pool.cluster.gangs):
            return
        jobs = list(jobs)
        for gang in gangs if jobs else ():
            lower = [(j, j.node) for j in jobs if j.node and j.priority < gang.priority]
            rooms = {node: node.free for _, node in lower}
            for job, node in lower:
                rooms[node] = plus(rooms[node], job.request)
            for job, node in lower:
                if any(r.allows(node) and fits(r.request, rooms[node]) for r in gang.roles):
                    self._attempts_of(gang).let_in.add(job.name)

    def note_refusal(self, eviction: GangEviction, victim: Pod, reason: str) -> None:
        """The API server would not evict a victim, so the gang must do without it for a while."""
        self._refused_at[victim.uid] = self._cache.now
        self.note_dropped(eviction)
        if gang := self._cache.gangs.by_group.get(self._pool.group_of(eviction.member)):
            gang.attempts.refusal = f"{victim.title} could not be evicted: {reason}"

    def note_dropped(self, eviction: GangEviction) -> None:
        """The victims stay, so the gang loses the room that it was promised."""
        for victim in eviction.victims:
            self._asked_at.pop(victim.uid, None)
        self._pool.decider.withholding.promises.pop(self._pool.group_of(eviction.member), None)
        self._pool.cluster.request_decision()

    def could_start(self, gang: Gang) -> bool:
        """Say whether evictions could give all of the gang's minimum room."""
        return (
            VictimSearch(self._cache, gang, self._leaving(), lambda pod: False).choose() is not None
        )

    def _look_for_room(self, gang: Gang) -> list[PendingPod]:
        cache, attempts = self._cache, self._attempts_of(gang)
        promises = self._pool.decider.withholding.promises
        attempts.let_in -= attempts.let_in.difference(self._pool.bound, cache.pending)
        let_in = filter(None, map(self._pool.bound.get, sorted(attempts.let_in)))
        attempts.spared = [pod for pod in let_in if self._is_spared(attempts, pod)]
        search = VictimSearch(cache, gang, self._leaving(), partial(self._is_spared, attempts))
        if gang.key in promises:
            if search.leaves_room_for(promises[gang.key]):
                return []
            del promises[gang.key]
            self._pool.cluster.request_decision()
        if (clearance := search.choose()) is None:
            return []
        awaited = [*clearance.victims, *clearance.leaving]
        if not (clearance.displaced or any(pod.priority < gang.priority for pod in awaited)):
            return []  # No lower priority is in its way, so its start is up to the policy.
        if clearance.victims and (self._is_only_held(gang) or self._is_in_vain(clearance)):
            return []
        if clearance.victims and any(map(cache.devices.awaits_freeing, attempts.claims)):
            return []  # If the claim controller has stalled, more victims would free nothing.
        self._promise(gang, clearance)
        if clearance.victims:
            attempts.claims |= {key: p.uid for p in clearance.victims for key in p.device_claims}
            self._evict(GangEviction(clearance.victims, cache.pending[gang.oldest.name].pod))
        return clearance.displaced

    def _promise(self, gang: Gang, clearance: Clearance) -> None:
        self._pool.decider.withholding.promises[gang.key] = clearance.plan
        self._attempts_of(gang).awaited = [*clearance.victims, *clearance.leaving]
        self._pool.cluster.request_decision()

    def _is_only_held(self, gang: Gang) -> bool:
        """Say whether the gang fits free room, which we keep from it for a higher priority.

        Room that pods were evicted for is as good as taken.
        """
        withholding = self._pool.decider.withholding
        rooms = {node: node.free for node in self._pool.cluster.nodes.values()}
        for need in withholding.needs_above(gang.priority - 1):
            if need.job.group in withholding.promises and self._awaits_victims(need.job):
                rooms[need.node] = at_least_zero(minus(rooms[need.node], need.amounts))
        return pack(gang, rooms) is not None

    def _is_in_vain(self, clearance: Clearance) -> bool:
        """Say whether another scheduler's pods would take some of the room that is cleared."""
        cache, members = self._cache, defaultdict[str, list[Pod]](list)
        for job, node in clearance.plan.items():
            members[node.name].append(cache.pending[job.name].pod)
        gone = {pod.uid for pod in (*clearance.victims, *clearance.leaving)}
        cleared = {pod.node for pod in clearance.victims} & members.keys()
        return any(is_eviction_in_vain(cache, members[name], name, gone) for name in cleared)

    def _awaits_victims(self, member: Job) -> bool:
        gang = self._cache.gangs.by_group.get(member.group or "")
        return gang is not None and any(p.priority < member.priority for p in gang.attempts.awaited)

    def _evict(self, eviction: GangEviction) -> None:
        for victim in eviction.victims:
            self._asked_at[victim.uid] = self._cache.now
        self._cache.outbox.ask_for(eviction)

    def _outranking(self) -> list[Gang]:
        reserved = (each.pod.priority for pods in self._cache.reserved.values() for each in pods)
        lowest = min(reserved, default=inf)
        return [gang for gang in self._pool.cluster.gangs if self._may_preempt(gang, lowest)]

    def _may_preempt(self, gang: Gang, lowest_reserved: float) -> bool:
        """We evict only on a sure plan, and not where kube-scheduler does it for the whole gang."""
        if not (gang.may_preempt and gang.is_foreseen):
            return False
        oldest = self._cache.pending[gang.oldest.name]
        has_a_promise = gang.key in self._pool.decider.withholding.promises
        outranks_any = self._pool.outranks_any(oldest.pod) or gang.priority > lowest_reserved
        if not (has_a_promise or outranks_any):
            return False
        if not oldest.pod.has_native_group:
            return True
        has_had_its_turn = self._cache.now >= oldest.heard_at + NATIVE_TURN
        is_tried_whole = self._pool.references.is_tried_whole(oldest.pod)
        return has_had_its_turn and (not is_tried_whole or self._wants_dra(gang))

    def _wants_dra(self, gang: Gang) -> bool:
        """kube-scheduler preempts for no device that DRA supplies, not even for its own gangs."""
        pods = (self._cache.pending[role.jobs[0].name].pod for role in gang.roles)
        wanted = {resource for pod in pods for resource in pod.requests}
        wanted &= self._pool.references.devices.table.counted.keys()
        nodes = self._pool.nodes.values() if wanted else ()
        return any(not wanted.isdisjoint(info.from_dra) for info in nodes)

    def _leaving(self) -> set[str]:
        """Return the UIDs of the bound pods that will soon be gone."""
        terminating, now = self._pool.terminating, self._cache.now
        asked = {uid for uid in self._asked_at if uid in self._pool.bound} - terminating.keys()
        return asked | {uid for uid, grace_ends in terminating.items() if now < grace_ends + STUCK}

    def _is_spared(self, attempts: Attempts, pod: Pod) -> bool:
        """A pod that we let in is spared for as long as it is expected to end."""
        if pod.uid in self._refused_at or was_let_in(self._cache, pod.uid):
            return True
        if any(attempts.claims.get(key, pod.uid) != pod.uid for key in pod.device_claims):
            return True  # It took over a victim's claim, and its own replacement would do the same.
        job = self._pool.running_job(pod.uid) if pod.uid in attempts.let_in else None
        if job is None or job.stays:
            return False
        cluster = self._pool.cluster
        return cluster.now < max(job.start + UNLEARNT, cluster.durations.stuck_at(job))

    def _attempts_of(self, gang: Gang) -> Attempts:
        return self._cache.gangs.by_group[gang.key].attempts

    def _turn_of(self, gang: Gang) -> tuple[int, int, int]:
        """Put first the gang that has had no look for longest, in case only some get one."""
        return self._attempts_of(gang).due, -gang.priority, gang.oldest.order

    def _forget_what_is_over(self) -> None:
        cluster, promises = self._pool.cluster, self._pool.decider.withholding.promises
        for key in [key for key in promises if not cluster.gangs.of_group(key)]:
            del promises[key]
        for times in self._asked_at, self._refused_at:
            for uid in [uid for uid, at in times.items() if cluster.now > at + UNHEEDED]:
                del times[uid]
        self._next_search = max(self._next_search, cluster.now - SECOND)
