import json
from pathlib import Path

import pytest

from extender.kube.objects.requests import pod_requests
from tests.builders import decoded

MI = 2**20
INFEASIBLE = [{"type": "PodResizePending", "status": "True", "reason": "Infeasible"}]


def box(name, sidecar=False, **requests):
    policy = {"restartPolicy": "Always"} if sidecar else {}
    return {"name": name, "resources": {"requests": requests}, **policy}


def held(name, allocated, actual):
    return box(name, memory=actual) | {"allocatedResources": {"memory": allocated}}


def requests(pod):
    return pod_requests(decoded(pod))


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"containers": [{"name": "a"}, box("b", memory="0")]}, {}),
        (
            {
                "containers": [
                    box("a", memory="100Mi", cpu="1.5"),
                    box("b", memory="28Mi", cpu="5m"),
                ]
            },
            {"memory": 128 * MI, "cpu": 1505},
        ),
        (  # The init container decides cpu, and the app memory.
            {
                "containers": [box("a", memory="9Mi", cpu="1")],
                "initContainers": [box("i", memory="2Mi", cpu="3"), box("j", cpu="2")],
            },
            {"memory": 9 * MI, "cpu": 3000},
        ),
        (  # Running: 1 + 2 + 3. While i runs: 2 + 7.
            {
                "containers": [box("a", memory="1")],
                "initContainers": [
                    *(box("before", True, memory="2"), box("i", memory="7")),
                    box("after", True, memory="3"),
                ],
            },
            {"memory": 9},
        ),
        (
            {"containers": [box("a", memory="1")], "initContainers": [box("s", True, memory="2")]},
            {"memory": 3},
        ),
        (  # Pod-level requests cover cpu, memory and huge pages alone. Overhead comes on top.
            {
                "containers": [box("a", memory="1Mi", cpu="1", **{"x.io/y": "2"})],
                "resources": {"requests": {"memory": "5Mi", "x.io/y": "9"}},
                "overhead": {"memory": "1Mi"},
            },
            {"memory": 6 * MI, "cpu": 1000, "x.io/y": 2},
        ),
        (  # 0.3 + 0.3 bytes, and 0.4 + 0.4 millicores, each round up once.
            {"containers": [box(name, memory="300m", cpu="400u") for name in "ab"]},
            {"memory": 1, "cpu": 1},
        ),
        ({"containers": [box("a", memory="2E2"), box("b", memory="1k")]}, {"memory": 1200}),
        ({"containers": [box("a", memory=7, cpu=0.1)]}, {"memory": 7, "cpu": 100}),
    ],
)
def test_a_pods_containers_and_overhead_add_up_as_in_kube_scheduler(spec, expected):
    assert requests({"spec": spec}) == expected


@pytest.mark.parametrize(
    ("wanted", "status", "expected"),
    [
        ([2], {"containerStatuses": [held("0", "2", "6")]}, 6),
        ([7], {"containerStatuses": [held("0", "3", "3")]}, 7),
        ([99], {"containerStatuses": [held("0", "3", "3")], "conditions": INFEASIBLE}, 3),
        # Two containers trade places: the totals are compared, not each container.
        ([1, 5], {"containerStatuses": [held("0", "5", "5"), held("1", "1", "1")]}, 6),
        (
            [2],
            {"allocatedResources": {"memory": "4"}, "resources": {"requests": {"memory": "3"}}},
            4,
        ),
    ],
)
def test_a_pod_that_is_resized_holds_the_most_that_it_wants_or_has(wanted, status, expected):
    containers = [box(str(at), memory=str(amount)) for at, amount in enumerate(wanted)]

    assert requests({"spec": {"containers": containers}, "status": status}) == {"memory": expected}


def test_requests_equal_those_that_kubernetes_computed():
    lines = Path(__file__).with_name("pod-requests.jsonl").read_text().splitlines()
    cases = [json.loads(line) for line in lines]

    assert cases
    assert {c["case"]: requests(c["pod"]) for c in cases} == {c["case"]: c["want"] for c in cases}
