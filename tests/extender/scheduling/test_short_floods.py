"""Live, a flood of short pods must not make a busy node seem to stand still, either."""

import pytest

from extender.scheduling.settings import Settings
from tests.extender.stage import Stage
from tests.floods import BOUND, FLOODS, LARGE_ARRIVES, NODE

LIVE = "from another namespace", "in bursts", "with no templates", "beside builds in new namespaces"


@pytest.mark.parametrize("flood", LIVE)
def test_a_large_pod_starts_within_the_bound_beside_a_flood_of_short_pods(flood):
    stage, ends = Stage(Settings("snug"), a=NODE >> 10), {}
    pods = {pod.name: pod for pod in FLOODS[flood].pods()}
    coming = list(reversed(pods.values()))
    for now in range(0, LARGE_ARRIVES + BOUND, 2):
        for name in [name for name, end in ends.items() if end <= now]:
            del ends[name]
            stage.api.delete(name)
        while coming[-1].arrival <= now:
            pod = coming.pop()
            meta = {"namespace": pod.namespace, "labels": {"snugfit/template": pod.template}}
            stage.create(pod.name, {"memory": f"{pod.size}Mi"}, metadata=meta)
        stage.settle()
        for name in stage.running:
            ends.setdefault(name, now + pods[name].duration)
        if "large" in ends:
            break
        stage.advance(2)
    assert "large" in ends
