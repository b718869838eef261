"""Where a gang's members go, beside the real kube-scheduler.

Nodes have 64Gi. A node's name is its rack and a number, so `a0` is in the rack `a`.
"""

from tests.e2e.control_plane import PODS
from tests.e2e.processes import eventually
from tests.extender.gangs import HOST, RACK, term, tied_pod

DEFAULT = "/api/v1/namespaces/default"


def start(live, nodes, allocatable=64):
    for name in nodes.split():
        live.add_node(name, allocatable, {HOST: name, RACK: name[0]})
    live.start("snug")


def submit(live, name, size, **fields):
    live.plane.call("POST", PODS, tied_pod(name, size, **fields))
    live.standing(name)


def nodes_of(live, letter):
    return sorted(node for name, node in live.running().items() if name[0] == letter)


def once_started(live, letter, members):
    eventually(lambda: len(nodes_of(live, letter)) == members, f"{members} of {letter} to run")
    return nodes_of(live, letter)


def test_members_with_different_host_ports_share_a_node_and_wait_for_a_port_in_use(live, gate):
    start(live, "a0")
    for name, port in ("g0", 8000), ("g1", 8001):
        submit(live, name, 4, minimum=2, ports=[port], **gate)
    assert once_started(live, "g", 2) == ["a0", "a0"]

    submit(live, "h0", 4, minimum=2, ports=[{"hostPort": 8001, "protocol": "UDP"}], **gate)
    submit(live, "h1", 4, minimum=2, ports=[{}], hostNetwork=True, **gate)  # Its port is 8000.
    live.wait_for_queue(2)
    assert nodes_of(live, "h") == []

    live.finish("g0")
    assert once_started(live, "h", 2) == ["a0", "a0"]


def test_a_gang_of_large_and_small_members_starts_on_an_empty_pool(live, gate):
    start(live, "a0 a1 a2 a3 a4 a5", {"memory": "64Gi", "cpu": "64"})
    for number in range(37):
        requests = {"memory": "36Gi" if number < 4 else "4Gi", "cpu": "8"}
        submit(live, f"g{number}", requests, minimum=37, **gate)

    once_started(live, "g", 37)


def fill_all_but_rack_c(live):
    start(live, "a0 a1 b0 b1 c0 c1")
    for node, size in ("a0", 20), ("a1", 60), ("b0", 20), ("b1", 60):
        submit(live, f"filler-{node}", size, nodeName=node)


def test_members_that_must_share_a_rack_start_in_the_empty_one(live, gate):
    fill_all_but_rack_c(live)
    # Without `matchLabelKeys`, this pod would draw them to its rack.
    submit(live, "earlier", 1, labels={"app": "trainer", "job": "earlier"}, nodeName="a0")
    near = [term(RACK, app="trainer") | {"matchLabelKeys": ["job"]}]
    for name in "g0", "g1":
        submit(live, name, 40, labels={"app": "trainer", "job": "g"}, minimum=2, near=near, **gate)

    assert once_started(live, "g", 2) == ["c0", "c1"]


def test_workers_follow_a_younger_head_and_a_replacement_returns_to_its_rack(live, gate):
    fill_all_but_rack_c(live)
    worker = {"minimum": 3, "near": [term(RACK, role="head")]} | gate
    for name in "g0", "g1":
        submit(live, name, 40, **worker)
    submit(live, "g-head", 2, labels={"role": "head"}, minimum=3, **gate)
    assert {node[0] for node in once_started(live, "g", 3)} == {"c"}

    node = live.node_of("g0")
    live.delete("g0")
    submit(live, "g-new", 40, **worker)
    assert live.node_of("g-new") == node


def test_a_launcher_is_bound_after_the_workers_that_it_would_draw_to_its_rack(live):
    start(live, "a0 b0 b1")
    for name in "g0", "g1":
        submit(live, name, 40, labels={"job": "g"}, minimum=3, near=[term(RACK, job="g")])
    submit(live, "g-launcher", 4, labels={"job": "g"}, minimum=3, nodeSelector={RACK: "a"})

    assert once_started(live, "g", 3) == ["a0", "b0", "b1"]


def test_of_two_gangs_of_one_trainer_to_a_node_one_starts_and_none_of_the_other(live, gate):
    start(live, "a0 a1 a2 a3")
    trainer = {"labels": {"app": "trainer"}, "away": [term(HOST, app="trainer")]}
    for name in "g0", "h0", "g1", "h1", "g2", "h2":
        submit(live, name, 4, minimum=3, **trainer, **gate)
    once_started(live, "g", 3)
    live.wait_for_queue(3)
    assert nodes_of(live, "h") == []
    assert "With room now: 1." in live.explain("h0")

    for name in "g0", "g1":
        live.finish(name)
    once_started(live, "h", 3)


def test_a_gang_avoids_only_the_pods_of_the_namespaces_that_it_selects(live):
    live.plane.call("PATCH", DEFAULT, {"metadata": {"labels": {"team": "x"}}})
    try:
        start(live, "a0")
        submit(live, "database", 1, labels={"app": "db"}, nodeName="a0")
        for letter, team in ("g", "x"), ("h", "y"):
            away = term(HOST, app="db") | {"namespaceSelector": {"matchLabels": {"team": team}}}
            submit(live, f"{letter}0", 4, minimum=2)
            submit(live, f"{letter}1", 4, minimum=2, away=[away])

        once_started(live, "h", 2)
        assert nodes_of(live, "g") == []
    finally:
        live.plane.call("PATCH", DEFAULT, {"metadata": {"labels": {"team": None}}})


def test_workers_that_would_make_up_the_minimum_wait_for_their_head(live, gate):
    start(live, "a0 a1")
    for node in "a0", "a1":
        submit(live, f"filler-{node}", 32, nodeName=node)
    submit(live, "g-head", 56, minimum=3, **gate)
    for number in range(4):
        submit(live, f"g{number}", 16, minimum=3, **gate)
    live.wait_for_queue(5)
    assert nodes_of(live, "g") == []

    live.finish("filler-a0")
    once_started(live, "g", 3)
    assert live.running().keys() == {"filler-a1", "g-head", "g0", "g1"}
