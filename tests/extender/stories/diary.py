"""A diary tells what happened in one play, second by second, so that a fault can be traced."""

from extender.fake.api import START
from policies.core.amounts import SECOND
from tests.extender.stories.play import HOLDING, play
from tests.extender.stories.world import World


def diary(policy, family, seed):
    world = World(HOLDING[policy], gated=seed % 2)
    api, lines, known = world.api, [], {}

    def note_changes():
        states = {f"node {name}": str(info.labels) for name, info in api.nodes.items()}
        states |= {name: _state_of(pod, api.evictions) for name, pod in api.pods.items()}
        for name in known | states:
            if known.get(name) != states.get(name):
                lines.append(
                    f"{(api.now - START) // SECOND:4} s  {name}: {states.get(name, 'gone')}"
                )
        known.clear()
        known.update(states)

    play(world, family, seed, note_changes)
    return lines


def _state_of(pod, evictions):
    if pod.finished:
        return "succeeded" if pod.succeeded else "failed"
    if pod.deleting:
        causes = (
            f", for {each.preemptor.name}" for each in evictions if each.victim.uid == pod.uid
        )
        return "terminating" + "".join(causes)
    place = f"nominated to {pod.nominated}" if pod.nominated else "waiting"
    size = f"{pod.requests['memory'] // 2**30}Gi, priority {pod.priority}, minimum {pod.min_count}"
    return f"{f'on {pod.node}' if pod.node else place} ({size})"
