"""`explain`, the metrics and the log tell the truth of odd pods, and keep their text in bounds."""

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
