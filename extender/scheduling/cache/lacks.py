"""This says what a gang lacks if that is not room: members, or the quota to make or admit them."""

from collections import defaultdict
from enum import Enum
from functools import cached_property

from extender.kube.marks.gangs import GATHERING
from extender.kube.objects.quotas import Quota, QuotaRefusal, refusal_of
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.live_gang import LiveGang
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.reasons import WITH_ITS_GANG
from policies.core.groups.group import Stage


class Lack(Enum):
    """Each ends the first line of `explain`, which is also the event of a gated pod."""

    POD_GROUP = "its PodGroup has not been seen"
    TURN = "its leader waits for another leader's workers"
    ADMISSION = "some of its members are behind someone else's scheduling gate"
    QUOTA = "the quota {quota} refuses its other members"
    MEMBERS = "not enough of its members have been made"
    ABLE_MEMBERS = "one of its members cannot start"


class Lacks:
    """Use it under the lock, and only while no gang changes."""

    def __init__(self, cache: Cache) -> None:
        self._references, self._gated = cache.pool.references, cache.gated_by_others
        self._cache, self._words = cache, dict[LiveGang, str]()

    def in_words(self, pending: PendingPod) -> str:
        """Say why a member waits, unless its gang lacks only room."""
        if (gang := self._cache.gangs.governing(pending)) is None:
            return ""
        if gang not in self._words:
            lack, refusal = self.of(gang)
            words = lack and lack.value.format(quota=refusal and refusal.quota)
            self._words[gang] = f"{WITH_ITS_GANG}, and {words}" if words else ""
        return self._words[gang]

    def lasting(self, pending: PendingPod) -> str:
        """Every gang lacks members at first, and to take that back would cost a write for each."""
        return self.in_words(pending) if self._cache.now >= pending.arrival + GATHERING else ""

    def of(self, gang: LiveGang) -> tuple[Lack | None, QuotaRefusal | None]:
        count = gang.group.headcount
        if gang.group.stage is Stage.UNDEFINED:
            return Lack.POD_GROUP, None
        if gang.behind:
            return Lack.TURN, None
        if (missing := count.minimum - count.settled - len(gang.members)) > 0:
            if len(self._gated.of_group(gang.group.key)) >= missing:
                return Lack.ADMISSION, None
            refusal = self._refusal(gang)
            return Lack.QUOTA if refusal else Lack.MEMBERS, refusal
        return Lack.ABLE_MEMBERS if count.settled + count.able < count.minimum else None, None

    def _refusal(self, gang: LiveGang) -> QuotaRefusal | None:
        """A missing member is taken to be like a waiting one, of its own controller if possible."""
        pods = [member.pending.pod for member in gang.members.values()]
        awaited = {each.key for each, _ in gang.turnout.awaited if not each.is_suspended}
        if not pods or (gang.turnout.awaited and not awaited):
            return None
        alike = [pod for pod in pods if pod.controller and pod.controller.uid in awaited] or pods
        refusals = (refusal_of(q, pod) for q in self._quotas[pods[0].namespace] for pod in alike)
        return next(filter(None, refusals), None)

    @cached_property
    def _quotas(self) -> dict[str, list[Quota]]:
        by_namespace = defaultdict(list)
        for key, quota in self._references.quotas.items():
            by_namespace[key.partition("/")[0]].append(quota)
        return by_namespace
