"""Where a pod's gang stands, in plain words."""

from collections.abc import Iterator
from itertools import islice

from extender.scheduling.roster import Stage
from extender.status import words
from extender.status.gangs import GangView
from snugfit_common.wording import counted


def about_the_gang(gang: GangView) -> Iterator[str]:
    if gang.stage is Stage.UNDEFINED:
        yield f"{gang.name} has no minimum yet: its PodGroup has not been seen."
        return
    yield f"{gang.name} starts {gang.minimum:,} pods together, or none."
    bound = f" Bound or succeeded: {gang.settled:,}." if gang.settled else ""
    yield f"Members that are there: {gang.present:,}. With room now: {gang.with_room:,}.{bound}"
    for title, why in islice(gang.stuck.items(), words.NAMED):
        yield f"{title} cannot start: {why}."
    if gang.kept_on:
        nodes = counted(len(gang.kept_on), "node")
        yield f"Room is being kept for it on {nodes}: {words.listing(gang.kept_on, 8)}."
    if gang.stage is Stage.SHORT:
        yield "It is partly running, so its other members go before other pods of their priority."


def what_the_gang_waits_for(gang: GangView) -> str:
    idle = "Until then no room is reserved or kept for it."
    if gang.stage is Stage.UNDEFINED:
        return "Its PodGroup to be made. If that takes long, its pods start one by one."
    if gang.stage is Stage.STALLED:
        return "Every member to be able to start. Those that are bound stay: snugfit evicts nobody."
    if gang.present < gang.minimum:
        return f"{counted(gang.minimum - gang.present, 'more member')} to be made. {idle}"
    if gang.present - len(gang.stuck) < gang.minimum:
        return f"Every member to be able to start. {idle}"
    if not gang.fits_the_pool:
        return f"More or larger nodes: the gang would not fit even an empty pool. {idle}"
    if gang.with_room >= gang.minimum:
        return "The policy to choose the gang. It fits now, but others come first for that room."
    return f"Room for {counted(gang.minimum - gang.with_room, 'more member')}."
