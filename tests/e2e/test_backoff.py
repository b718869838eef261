"""Here kube-scheduler makes every pod sit out its backoff, as it always did before 1.33."""

import yaml

from tests.e2e.processes import eventually

FAILURES = 4  # kube-scheduler's own backoff would by then be 8 s.


def test_a_pod_that_was_often_turned_down_backs_off_no_longer_than_a_new_one(live):
    path = live.folder / "scheduler.yaml"
    path.write_text(yaml.safe_dump(live.scheduler_config("bf-js")))
    flags = f"--config={path}", "--secure-port=0", "--feature-gates=SchedulerPopFromBackoffQ=false"
    live.scheduler = live.run("scheduler", live.plane.binary, "kube-scheduler", *flags)
    live.wait_for_scheduler()
    live.add_node("node", 10)
    live.create("blocker", 10, nodeName="node")
    live.queue("old", 10)
    for nodes in range(2, FAILURES + 1):  # Each new node earns it another try.
        live.add_node(f"cordoned-{nodes}", 10, unschedulable=True)
        eventually(lambda n=nodes: live.reason("old").startswith(f"0/{n} "), "another failure")
    live.queue("new", 10)

    live.finish("blocker")
    assert eventually(live.running, "a pod to run") == {"old": "node"}
