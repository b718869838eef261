import random

from policies.core.amounts import least
from policies.core.rules.max_hold import LeastRoom


def test_the_least_room_is_that_of_all_changes_since():
    rng, period = random.Random(0), 12
    rooms = [(rng.randrange(9), rng.randrange(9)) for _ in range(300)]  # One for each instant.
    history = LeastRoom(rooms[0])
    for now, free in enumerate(rooms):
        history.note(now, free)
        if now >= period and rng.random() < 0.3:
            assert history.since(now - period) == least(*rooms[now - period : now + 1])
