"""Policies from outside are declared by an installed package, or put into `policies/`."""

import json
import sys

import pytest

from tests.builders import SNUGFIT, run_process
from tests.snugfit.programs import checkout, install_little_package, with_path

JOBS = "name,arrival,duration,size\n" + "".join(f"j{s},0,5,0.{s}\n" for s in (6, 5, 4, 3, 2))
WORKLOAD = "--jobs", "jobs.csv", "--nodes", "1"
ON_THE_FAKE_CLUSTER = """
from extender.fake import objects
from extender.fake.cluster import FakeCluster
from extender.scheduling.settings import Settings

cluster = FakeCluster(Settings("little"))
cluster.api.put_node(objects.node("a", {"memory": "10Gi"}))
for name, size in ("blocker", 10), ("p6", 6), ("p5", 5), ("p4", 4):
    cluster.api.create(objects.pod(name, {"memory": f"{size}Gi"}))
    cluster.settle()
print(cluster.client.get("/explain/default/p6").json["details"]["Ahead of it"])
cluster.api.delete("blocker")
cluster.settle()
print(sorted(name for name, _ in cluster.bindings))
"""


@pytest.fixture
def snugfit(tmp_path):
    (tmp_path / "jobs.csv").write_text(JOBS)

    def snugfit(*arguments, status=0):
        env = with_path(tmp_path / "site")
        return run_process(*SNUGFIT, *arguments, cwd=tmp_path, env=env, status=status)

    return snugfit


def mean_waits(result):
    return {each["policy"]: each["mean_wait"] for each in json.loads(result.stdout)["results"]}


def test_simulate_serve_and_scheduler_config_find_a_declared_policy(snugfit, tmp_path):
    site = install_little_package(tmp_path / "site")
    assert mean_waits(snugfit("simulate", *WORKLOAD, "--json"))["little"] == (5 + 10) / 5
    assert "little" in snugfit("serve", "--help").stdout
    assert "MostAllocated" in snugfit("scheduler-config", "--policy", "little").stdout
    ended = run_process(
        sys.executable, "-c", ON_THE_FAKE_CLUSTER, cwd=tmp_path, env=with_path(site)
    )
    assert ended.stdout.splitlines() == [
        "['2 pods of smaller size: default/p5 and default/p4.']",
        "['blocker', 'p4', 'p5']",
    ]


@pytest.mark.parametrize("module", ["little_policies.py", "little_helper.py"])
def test_a_sweep_redoes_a_declared_policy_once_its_package_changes(module, snugfit, tmp_path):
    site = install_little_package(tmp_path / "site")
    (site / "little_helper.py").touch()
    (site / "little_policies-1.0.dist-info/RECORD").write_text("little_helper.py,,\n")
    runs = tmp_path / "out/runs.jsonl"

    def sweep():
        flags = "--policy", "little,bf-js", "--wait", "0", "--node-counts", "1:5", "--workers", "1"
        said = snugfit("sweep", *WORKLOAD, *flags, "--out", "out").stderr
        return said, runs.read_text().splitlines()

    _, first = sweep()
    with (site / module).open("a") as source:
        source.write("LARGEST_FIRST = True\n")
    said, second = sweep()

    assert "little: redoing 5 simulations" in said
    assert "bf-js" not in said
    assert second[:10] == first
    assert [json.loads(line)["point"]["policy"] for line in second[10:]] == ["little"] * 5


@pytest.mark.parametrize(
    ("name", "target", "cause"),
    [
        ("absent", "nowhere:Policy", "little-policies declares the policy 'absent' as nowhere"),
        ("no-class", "little_policies:LARGEST_FIRST", "not a subclass of snugfit.Policy"),
        ("bf-js", "little_policies:Little", "Little and policies.bf_js.BestFitJobServer both"),
    ],
)
def test_a_bad_declaration_is_named_and_stops_no_other_policy(
    name, target, cause, snugfit, tmp_path
):
    install_little_package(tmp_path / "site", **{name: target})
    assert cause in snugfit("simulate", *WORKLOAD, "--policy", name, status=2).stderr
    assert cause in snugfit("serve", "--policy", name, "--demo", status=2).stderr
    result = snugfit("simulate", *WORKLOAD, "--json")
    assert cause in result.stderr
    assert mean_waits(result).keys() & {name, "snug", "little"} == {"snug", "little"}


def test_a_subclass_without_a_name_does_not_replace_its_parent(snugfit, tmp_path):
    before = mean_waits(snugfit("simulate", *WORKLOAD, "--json"))
    (checkout(tmp_path) / "policies/zz.py").write_text(
        "from policies.bf_js import BestFitJobServer\n"
        "class OneByOne(BestFitJobServer):\n"
        "    def schedule(self, queue):\n"
        "        for node in self.cluster.nodes.values():\n"
        "            if not node.jobs:\n"
        "                self.cluster.place(queue.oldest(node, node.free).oldest, node)\n"
    )
    result = snugfit("simulate", *WORKLOAD, "--json")
    assert mean_waits(result) == before
    assert "policies.zz.OneByOne is left out, since it has no name" in result.stderr


def test_a_helper_without_a_name_is_no_policy(snugfit, tmp_path):
    (checkout(tmp_path) / "policies/zz.py").write_text(
        "from policies.core.policy import Policy\n"
        "class Snug(Policy):\n"
        "    def schedule(self, queue): ...\n"
        "class Mine(Policy):\n"
        "    name = 'mine'\n"
        "    def schedule(self, queue):\n"
        "        for node in self.cluster.nodes.values():\n"
        "            while shape := queue.oldest(node, node.free):\n"
        "                self.cluster.place(shape.oldest, node)\n"
    )
    result = snugfit("simulate", *WORKLOAD, "--policy", "snug,mine", "--json")
    assert (list(mean_waits(result)), result.stderr) == (["snug", "mine"], "")
