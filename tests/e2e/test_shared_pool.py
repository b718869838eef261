"""Two real kube-schedulers share a pool: the default one, and ours with the extender."""

import yaml

from tests.e2e.processes import START_UP, eventually
from tests.extender.gangs import HOST, term
from tests.extender.pod_rules import REQUIRED

GPU = "nvidia.com/gpu"
THEIRS = {"schedulerName": "default-scheduler"}


def start_both(live, gpus):
    live.add_node("a", {"memory": "512Gi", GPU: str(gpus)}, {HOST: "a"})
    live.start("snug")
    config = live.stock_config() | {"profiles": [THEIRS]}
    path = live.folder / "default-scheduler.yaml"
    path.write_text(yaml.safe_dump(config))
    command = live.plane.binary, "kube-scheduler", f"--config={path}", "--secure-port=0"
    other = live.run("default-scheduler", *command)
    live.create("probe", {}, nodeSelector={"no": "node"}, **THEIRS)
    eventually(lambda: other.check() and live.reason("probe"), "the default scheduler", START_UP)
    live.delete("probe")


def settled(live, count):
    """Wait until so many pods run, and neither scheduler has one on its way to a node."""
    eventually(lambda: len(live.running()) >= count, f"{count} pods to run")
    live.wait_for_metric("reserved_pods", 0)
    return live.running()


def test_two_teams_queue_for_one_pool_and_no_gpu_is_booked_twice(live, gate):
    start_both(live, 8)
    for number in range(8):
        live.create(f"old-{number}", {GPU: "1"}, nodeName="a", **THEIRS)
    for number in range(4):
        live.submit(f"ours-{number}", {GPU: "1"}, **gate)
        live.queue(f"theirs-{number}", {GPU: "1"}, **THEIRS)

    live.wait_for_metric("contending_pods", 4)
    assert "snugfit gives way to another scheduler" in live.explain("ours-0")
    assert "Giving way to default-scheduler" in live.get("/")

    for number in range(8):
        live.delete(f"old-{number}")
        running = settled(live, 8)
        assert len(running) == 8
        assert sum(name.startswith("theirs") for name in running) == min(number + 1, 4)
    assert live.metric("contending_pods") == 0
    assert live.metric("errors_total") == 0


def test_a_pod_that_the_default_scheduler_cannot_place_strands_none_of_ours(live):
    start_both(live, 1)
    needs_a_friend = {"podAffinity": {REQUIRED: [term(HOST, app="absent")]}}
    live.create("old", {GPU: "1"}, nodeName="a", **THEIRS)
    live.queue("theirs", {GPU: "1"}, affinity=needs_a_friend, **THEIRS)
    live.queue("ours", {GPU: "1"})

    live.delete("old")

    live.wait_for_hold("ours", "snugfit: giving way to default-scheduler")
    assert live.node_of("ours") == "a"


def test_a_higher_priority_of_ours_evicts_nobody_for_room_that_their_pod_would_take(live):
    start_both(live, 1)
    live.create("old", {GPU: "1"}, nodeName="a", **THEIRS)
    live.queue("theirs", {GPU: "1"}, **THEIRS)
    live.queue("first", {GPU: "1"})
    live.wait_for_metric("contending_pods", 1)

    live.queue("urgent", {GPU: "1"}, priorityClassName="urgent")
    assert live.evicted() == []

    live.delete("old")
    assert settled(live, 1) == {"theirs": "a"}
    live.queue("marker", 1, nodeSelector={"no": "node"})
    assert live.evicted() == []

    live.delete("theirs")
    assert settled(live, 1) == {"urgent": "a"}


def test_a_pod_that_we_cannot_foresee_races_for_no_new_node(live):
    """kube-scheduler may offer such a pod a node before the extender has heard of that node."""
    start_both(live, 0)
    keeps_away = {"podAntiAffinity": {REQUIRED: [term(HOST, app="absent")]}}
    live.queue("ours", {GPU: "1"}, affinity=keeps_away)
    for number in range(4):
        live.queue(f"theirs-{number}", {GPU: "1"}, **THEIRS)

    for number in range(5):
        live.add_node(f"new-{number}", {"memory": "512Gi", GPU: "1"}, {HOST: f"new-{number}"})
        running = settled(live, number + 1)
        assert sorted(running.values()) == [f"new-{each}" for each in range(number + 1)]
        assert ("ours" in running) == (number == 4)
    assert live.metric("errors_total") == 0
