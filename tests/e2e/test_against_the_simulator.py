"""Pods from a production trace land, on a real control plane, where the simulator puts them."""

import csv
import os
import random
from pathlib import Path

import pytest

from policies.core.amounts import fits, minus
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from tests.e2e.processes import eventually

MI, GI = 2**20, 2**30
RESOURCES = "memory", "cpu", "nvidia.com/gpu"
NODES = {
    "a": (384 * GI, 96_000, 8),
    "b": (384 * GI - 12_288, 96_000, 8),
    "c": (256 * GI, 64_000, 2),
    "d": (128 * GI, 32_000, 0),
}
AGENT = (3 * GI, 1500, 0)
PODS = 220


@pytest.fixture
def requests():
    if "SNUGFIT_TRACES" not in os.environ:
        pytest.skip("SNUGFIT_TRACES does not name the folder with the public traces")
    path = Path(os.environ["SNUGFIT_TRACES"], "alibaba-2023", "openb_pod_list_default.csv")
    with path.open() as file:
        rows = list(csv.DictReader(file))
    wanted = [(int(r["memory_mib"]) * MI, int(r["cpu_milli"]), int(r["num_gpu"])) for r in rows]
    usable = [r for r in wanted if r[0] and r[1] and fits(r, minus(NODES["b"], AGENT))]
    return random.Random(1).sample(usable, PODS)


def quantities(amounts):
    texts = str(amounts[0]), f"{amounts[1]}m", *map(str, amounts[2:])
    return {name: text for name, text in zip(RESOURCES, texts, strict=False) if text != "0"}


@pytest.mark.parametrize("policy", ["bf-js", "vqs-bf"])
def test_every_pod_lands_where_the_simulator_says_if_events_come_one_at_a_time(
    live, requests, policy
):
    rng = random.Random(2)
    arrivals = sorted(rng.sample(range(10**12), PODS))
    jobs = [
        JobSpec(f"p{at}", arrivals[at], rng.randrange(2 * 10**11), requests[at])
        for at in range(PODS)
    ]
    capacities = {name: minus(capacity, AGENT) for name, capacity in NODES.items()}
    run = simulate(Workload(RESOURCES, capacities, jobs), policy)
    plan = list(zip(jobs, run.starts, run.nodes, strict=True))
    events = [(job.arrival, job) for job in jobs] + [(s + job.duration, job) for job, s, _ in plan]
    assert len(dict(events)) == len(events), "two events share an instant"
    assert sum(start > job.arrival for job, start, _ in plan) > PODS / 4, "hardly a queue"

    for name, capacity in NODES.items():
        live.add_node(name, quantities(capacity))
        agent = {"owner": "DaemonSet", "schedulerName": "default-scheduler", "nodeName": name}
        live.create(f"agent-{name}", quantities(AGENT), **agent)
    live.start(policy)
    for now, job in sorted(events):
        if now == job.arrival:
            live.create(job.name, quantities(job.request))
        else:
            live.delete(job.name)
        running = {j.name: node for j, start, node in plan if start <= now < start + j.duration}
        waiting = sum(j.arrival <= now < start for j, start, _ in plan)
        eventually(lambda: live.metric("running_pods") == len(running), f"the step at {job.name}")  # noqa: B023
        live.wait_for_queue(waiting)
        assert live.running() == running | {f"agent-{name}": name for name in NODES}


@pytest.mark.parametrize(
    ("policy", "strategy"),
    [("most-allocated", "MostAllocated"), ("least-allocated", "LeastAllocated")],
)
def test_the_simulated_strategies_agree_with_the_real_score_plugin(
    live, requests, policy, strategy
):
    nodes = {name: capacity[:2] for name, capacity in NODES.items()}
    for name, capacity in nodes.items():
        live.add_node(name, quantities(capacity))
    config = live.stock_config(strategy)
    only_fit = {"disabled": [{"name": "*"}], "enabled": [{"name": "NodeResourcesFit"}]}
    config["profiles"][0]["plugins"]["score"] = only_fit
    live.start_scheduler(config)
    rng, running, ties = random.Random(3), [], 0

    def allocated(node, job):
        jobs = [job, *(other for other in running if node in other.allowed_nodes)]
        return sum(j.request[r] / nodes[node][r] for j in jobs for r in range(2)) / 2

    for number, request in enumerate(requests):
        job = JobSpec(f"p{number}", 1, 1, request[:2])
        while True:  # Running pods keep their nodes, so that one tie spoils no later step.
            run = simulate(Workload(RESOURCES[:2], nodes, [*running, job]), policy)
            if run.starts[-1] == 1 and len(running) < 14:
                break
            live.delete(running.pop(rng.randrange(len(running))).name)
        live.create(job.name, quantities(job.request))
        real, simulated = live.node_of(job.name), run.nodes[-1]
        # The plugin rounds each share, and their mean, down to a whole percent.
        assert abs(allocated(real, job) - allocated(simulated, job)) < 0.02
        ties += real != simulated
        running.append(job._replace(arrival=0, duration=9, allowed_nodes=frozenset([real])))

    assert ties < PODS / 5
