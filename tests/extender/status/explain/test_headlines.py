"""The short cut gives what `explain` gives after looking at every node."""

import random

import pytest

from extender.scheduling.settings import Settings
from extender.status.explain.headlines import Headlines
from extender.status.explain.lookup import explain
from extender.status.snapshot import Snapshot
from tests.extender.stage import Stage


def random_cluster(policy, seed):
    draw, stage = random.Random(seed), Stage(Settings(policy))
    for number in range(draw.randint(0, 5)):
        name, size = f"node-{number}", draw.choice([8, 16])
        stage.add_node(name, size, {"zone": draw.choice("ab")})
        owner = draw.choice(["snugfit", "snugfit", "default-scheduler"])
        stage.submit(f"on-{name}", draw.randint(4, size), nodeName=name, schedulerName=owner)
    for number in range(15):
        selector = draw.choice([{}, {}, {"zone": draw.choice("abc")}])
        stage.submit(f"pod-{number}", draw.randint(1, 18), nodeSelector=selector)
    if stage.running:  # Its room is assigned, and not yet taken.
        stage.api.update(draw.choice(sorted(stage.running)), "status", phase="Succeeded")
        stage.deliver()
    return stage.extender


@pytest.mark.parametrize("policy", ["snug", "fifo-ff", "vqs"])
def test_a_headline_is_the_first_line_of_explain(policy):
    states = set()
    for seed in range(25):
        extender = random_cluster(policy, seed)
        with extender.reading() as cache:
            snapshot = Snapshot(cache, extender.clock())
        headlines = Headlines(extender, snapshot)
        for pending in cache.pending.values():
            answer = explain(extender, "default", pending.pod.name)
            assert headlines.of(pending) == answer.reason, seed
            states.add(answer.state)
    assert {"no_room", "no_nodes", "ruled_out", "too_large", "crowded_out"} < states
