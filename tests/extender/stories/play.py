"""Play one seed of a family, under stock kube-scheduler or under a policy."""

from functools import cache
from typing import NamedTuple

from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from policies.core.options import Options
from tests.extender.stories import gangs, groups
from tests.extender.stories.checks import Checks, Fault
from tests.extender.stories.world import Stock, World

FAMILIES = {"groups": groups.stories_of, "gangs": gangs.stories_of}
HOLDING = {
    "snug": Settings("snug"),
    "vqs": Settings("vqs"),
    "fifo-ff": Settings("fifo-ff"),
    "backfill": Settings("backfill"),
    "bf-js --stall": Settings("bf-js", Options(stall=True)),
}
PATIENCE = 1500  # A play ends once nothing has happened for so many seconds,
LIMIT = 10_000  # or after so many in all.


class Outcome(NamedTuple):
    unfinished: set[str]
    faults: dict[Fault, str]
    evictions: int


@cache
def under_stock(family, seed):
    """Play it with both of stock's strategies. Many workloads deadlock by themselves."""
    worlds = Stock(1), Stock(-1)
    unfinished = {name for world in worlds for name in play(world, family, seed, patience=1)}
    return Outcome(unfinished, {}, min(len(world.api.evictions) for world in worlds))


def under_policy(policy, family, seed):
    """Every second seed is gated. A deadlock is no fault where stock does not finish either."""
    world = World(HOLDING[policy], gated=seed % 2)
    checks = Checks(world)
    unfinished = play(world, family, seed, checks.after_settling)
    checks.at_the_end(unfinished)
    if unfinished and under_stock(family, seed).unfinished:
        checks.faults.pop(Fault.DEADLOCK, None)
    return Outcome(unfinished, checks.faults, len(world.api.evictions))


def play(world, family, seed, after_settling=lambda: None, patience=PATIENCE):
    """Return the names of the stories that never end."""
    api, stories = world.api, FAMILIES[family](world, seed)
    waits = {name: world.after(arrival) for name, (arrival, _) in stories.items()}
    end, moved_at, bound = api.now + LIMIT * SECOND, api.now, 0
    while waits and api.now < end:
        for name, (_, story) in stories.items():
            while name in waits and waits[name]():
                waits[name], moved_at = next(story, None), api.now
                if waits[name] is None:
                    del waits[name]
        for controller in world.controllers:
            if not controller.is_done:
                controller.sync()
                moved_at = api.now if controller.is_done else moved_at
        world.settle()
        after_settling()
        if world.is_busy or len(world.bindings) > bound:
            moved_at, bound = api.now, len(world.bindings)
        idle = (api.now - moved_at) // SECOND
        if idle > patience:
            break
        world.skip(1 + idle // 10)  # Only the extender's timers can end a lull.
        after_settling()
    return set(waits)
