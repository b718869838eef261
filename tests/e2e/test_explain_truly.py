"""`explain`, the metrics and the log tell the truth of odd pods, and keep their text in bounds."""

import json

from tests.e2e.control_plane import kubeconfig
from tests.e2e.processes import eventually

GPU = "nvidia.com/gpu"


def test_a_pod_is_sized_by_its_gpus_and_one_for_other_nodes_gets_kube_schedulers_reason(live):
    taint = {"key": "pool", "effect": "NoSchedule"}
    live.add_node("ours", {"memory": "512Gi", GPU: "8"}, {"pool": "gpu"}, taints=[taint])
    live.add_node("theirs", 10)
    live.create("on-ours", {GPU: "8"}, nodeName="ours")
    live.create("on-theirs", 10, nodeName="theirs")
    live.start("snug", "--node-selector", "pool")
    live.queue(
        "trainer", {"memory": "16Gi", GPU: "8"}, tolerations=[taint | {"operator": "Exists"}]
    )
    live.queue("web", 5)

    said = live.explain("trainer")
    assert "a whole node" in said
    assert "irtual queue" not in said
    eventually(lambda: "1 Insufficient memory" in live.explain("web"), "the reason", timeout=30)
    assert "tolerations" not in live.explain("web")


def test_huge_names_stay_small_and_distinct_and_an_unchecked_server_is_warned_of_once(live):
    unchecked = live.folder / "unchecked.kubeconfig"
    cluster = {"server": live.plane.url, "insecure-skip-tls-verify": True}
    unchecked.write_text(kubeconfig(cluster, live.plane.token))
    live.add_node("a", 10)
    live.start_extender("snug", kubeconfig=unchecked)
    odd, minimum = "\x1b[2J" + "x" * 200_000, {"snugfit/min-count": "2"}
    for end in "ab":
        marks = minimum | {"snugfit/pod-group": odd + end}
        live.submit(f"marked-{end}", 1, metadata={"annotations": marks})
        owner = {"apiVersion": "v1", "kind": odd, "name": odd + end, "uid": "1"}
        live.submit(
            f"owned-{end}", 1, metadata={"annotations": minimum, "ownerReferences": [owner]}
        )

    metrics = live.get("/metrics")
    assert metrics.count("snugfit_gang_minimum_pods{") == 4
    for text in metrics, live.get("/"), live.get("/explain/default/owned-a"):
        assert len(text) < 100_000
        assert "\x1b" not in text
    events = [json.loads(line)["event"] for line in live.extender.log.read_text().splitlines()]
    assert sum("insecure-skip-tls-verify" in event for event in events) == 1
