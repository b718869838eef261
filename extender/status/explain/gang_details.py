"""These sentences say how far a gang has come, and what it waits for."""

from collections.abc import Iterator
from itertools import islice

from extender.kube.marks.names import GATE
from extender.status import words
from extender.status.gangs import GangView
from policies.core.groups.group import Stage
from snugfit_common.wording import counted

TIES = "its affinity, anti-affinity and host ports"


def about_the_gang(gang: GangView) -> Iterator[str]:
    if gang.stage is Stage.UNDEFINED:
        yield f"{gang.name} has no minimum yet: its PodGroup has not been seen."
        return
    yield f"{gang.name} starts {gang.minimum:,} pods together, or none."
    if gang.stated > gang.minimum:
        yield f"Its marks say {gang.stated:,}, but no more can come before these have started."
    bound = f" Bound or succeeded: {gang.settled:,}." if gang.settled else ""
    yield f"Members that are there: {gang.present:,}. With room now: {gang.with_room:,}.{bound}"
    for title, why in islice(gang.stuck.items(), words.NAMED):
        yield f"{title} cannot start: {why}."
    if gang.kept_on:
        nodes = counted(len(gang.kept_on), "node")
        yield f"Room is being kept for it on {nodes}: {words.listing(gang.kept_on, 8)}."
    if gang.asking:
        yield gang.asking
    if gang.refusal:
        yield f"It tried to preempt, but {gang.refusal}"
    if gang.spared:
        names = words.listing(gang.spared)
        yield f"For now it does not preempt {names}, which got room while snugfit held the gang."
    if gang.unforeseen:
        yield f"It does not preempt, since snugfit cannot foresee the nodes of {gang.unforeseen}."
    if gang.stage is Stage.SHORT:
        yield "It is partly running, so its other members go before other pods of their priority."


def _missing_members(gang: GangView) -> str:
    missing, gated = gang.minimum - gang.present, gang.gated_by_others
    if len(gated) >= missing:
        gates = words.listing(sorted({gate for pod in gated for gate in pod.gates} - {GATE}))
        names = words.listing([pod.name for pod in gated])
        return f"The removal of {gates} from {counted(missing, 'more member')}, of {names}."
    members = counted(missing - len(gated), "more member")
    if refusal := gang.quota:
        amounts = refusal.used, refusal.hard, refusal.wanted
        used, hard, wanted = (words.amount(refusal.resource, each) for each in amounts)
        return (
            f"Quota for {members}. The ResourceQuota {refusal.quota} allows {hard} of "
            f"{refusal.name}, of which {used} is used, and a member needs {wanted}. Pending pods "
            "use quota too, so raise it, or suspend or delete another gang that waits."
        )
    makers = [
        f"{each.title} {'is suspended' if each.is_suspended else f'has {more:,} to make'}"
        for each, more in gang.to_be_made
    ]
    return f"{members} to be made{': ' if makers else ''}{words.listing(makers)}."


def what_the_gang_waits_for(gang: GangView) -> str:
    idle = "Until then no room is reserved or kept for it."
    if gang.stage is Stage.UNDEFINED:
        return "Its PodGroup to be made. If that takes long, its pods start one by one."
    if gang.stage is Stage.STALLED:
        return "Every member to be able to start. Those that are bound stay where they are."
    if gang.victims:
        return f"The pods that it has preempted to leave: {words.listing(gang.victims)}."
    if gang.behind:
        return (
            f"The workers of {gang.behind.title}. Workers are made only once their leader has "
            "started, and the free room may not hold both groups."
        )
    if gang.present < gang.minimum:
        return f"{_missing_members(gang)} {idle}"
    if gang.present - len(gang.stuck) < gang.minimum:
        return f"Every member to be able to start. {idle}"
    if gang.awaits_its_head:
        return f"Its head to be able to start. {idle}"
    ties = f" where {TIES} allow" if gang.has_ties else ""
    if gang.lonely and not gang.fits_the_pool:
        return f"A pod that the required affinity of {gang.lonely} selects. {idle}"
    if gang.asking and not gang.fits_the_pool:
        if gang.kept_on:
            return "The rest of the nodes that it has asked for."
        return f"The autoscaler to add nodes{ties}. The present ones could not hold the gang."
    if gang.wants_loose and not gang.fits_the_pool:
        return f"Resource claims that no one pod holds to be freed, or else more nodes. {idle}"
    if gang.is_impossible:
        return f"More or larger nodes{ties}: the gang would not fit even an empty pool. {idle}"
    if not gang.fits_the_pool:
        return (
            f"More or larger nodes{ties}: snugfit has found no way to pack the gang even on an "
            f"empty pool, though there may be one. {idle}"
        )
    if gang.with_room >= gang.minimum:
        return "The policy to choose the gang. It fits now, but others come first for that room."
    return f"Room for {counted(gang.minimum - gang.with_room, 'more member')}{ties}."
