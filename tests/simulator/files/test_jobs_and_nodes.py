import pytest

from policies.core.amounts import NO_POD_LIMIT
from policies.core.errors import InputError
from simulator.engine import simulate
from snugfit_common.autoscale import MAX_NODES
from tests.simulator.reading import GI, load, seconds

BY_SIZE = "name,arrival,duration,size\n"
BY_MEMORY = "name,arrival,duration,memory\na,0,1,1Gi\n"


@pytest.mark.parametrize(
    ("sizes", "fit_together"),
    [
        (["0.4", "0.6"], True),
        (["0.2"] * 5, True),
        (["0.1", "2e-1", "70%"], True),
        (["0." + "3" * 100, "0." + "6" * 99 + "7"], True),
        (["0." + "3" * 99 + "4", "0." + "6" * 99 + "7"], False),
    ],
)
@pytest.mark.parametrize("capacity", [None, "memory=7,cpu=3"])
def test_sizes_are_read_exactly(tmp_path, sizes, fit_together, capacity):
    workload = load(tmp_path, BY_SIZE + "".join(f"j,0,1,{s}\n" for s in sizes), "1", capacity)
    assert (not any(simulate(workload, "bf-js").starts)) is fit_together


@pytest.mark.parametrize("nodes", ["name,memory\na,8Gi\nb,2Gi\n", "name,size\na,1\nb,0.25\n"])
def test_a_size_is_a_share_of_the_largest_node(tmp_path, nodes):
    workload = load(tmp_path, BY_SIZE + "j,0,1,0.25\n", nodes)
    assert workload.nodes["b"] == workload.jobs[0].request == (workload.nodes["a"][0] // 4,)


def test_equal_nodes_sort_in_their_order(tmp_path):
    names = list(load(tmp_path, BY_MEMORY, "12", "Memory = 1Gi").nodes)
    assert names == [f"node-{number:02}" for number in range(12)]


def test_each_job_takes_one_of_a_nodes_pods(tmp_path):
    workload = load(tmp_path, BY_MEMORY, "name,pods,cpu,memory\nb,2,4,8Gi\na,,4,4Gi\n")
    assert workload.resources == ("memory", "pods")
    assert workload.nodes == {"a": (4 * GI, NO_POD_LIMIT), "b": (8 * GI, 2)}
    assert workload.jobs[0].request == (GI, 1)


def test_a_resource_that_the_nodes_lack_stops_only_the_jobs_that_request_it(tmp_path, capsys):
    jobs = "name,arrival,duration,memory,nvidia.com/gpu\na,0,1,1Gi,1\nb,0,1,1Gi,\n"
    assert simulate(load(tmp_path, jobs, "1", "memory=1Gi"), "bf-js").starts == [None, 0]
    assert "no node has nvidia.com/gpu, which is requested by 1 job" in capsys.readouterr().err


def test_labels_are_not_resources(tmp_path):
    nodes = "name,memory,topology.kubernetes.io/zone,example.com/pool\na,1Gi,east,batch\n"
    assert load(tmp_path, BY_MEMORY, nodes).nodes == {"a": (GI,)}


def test_a_title_with_a_slash_is_a_resource_only_if_it_has_counts_and_the_nodes_have_it(tmp_path):
    jobs = "name,arrival,duration,memory,rdma/hca,reads/s,yes/no\na,0,1,1Gi,2,70,yes\n"
    nodes = "name,memory,rdma/hca,rack/row,yes/no\nn,1Gi,4,7,1\n"
    for workload in load(tmp_path, jobs, nodes), load(tmp_path, jobs, "1", "memory=1Gi,rdma/hca=4"):
        assert workload.resources == ("memory", "rdma/hca")
        assert workload.jobs[0].request == (GI, 2)
    assert load(tmp_path, jobs, "1", "memory=1Gi").resources == ("memory",)


def test_priorities_allowed_nodes_and_starts_stay_with_their_jobs(tmp_path, capsys):
    jobs = "name,arrival,duration,size,priority,nodes,started\n"
    jobs += "late,9,1,1,-5,node-0|node-1 gone,12.5\n'=early,1,1,1\n"
    workload = load(tmp_path, jobs, "2")
    assert [(job.name, job.priority, job.allowed_nodes) for job in workload.jobs] == [
        ("=early", 0, None),
        ("late", -5, {"node-0", "node-1", "gone"}),
    ]
    assert workload.recorded == [None, seconds(12.5)]
    assert "not among the nodes: 'gone'" in capsys.readouterr().err


def test_in_a_sorted_file_the_earlier_row_is_the_older_job(tmp_path):
    assert [job.name for job in load(tmp_path, BY_SIZE + "z,0,1,1\na,0,1,1\n").jobs] == ["z", "a"]


@pytest.mark.parametrize(
    ("jobs", "nodes", "capacity", "message"),
    [
        (BY_MEMORY, "2", None, "request memory, which the nodes do not state; .* --capacity"),
        (BY_MEMORY, "2", "cpu=4", "--capacity: the jobs request memory"),
        (BY_MEMORY, "name,cpu\na,4\n", None, "nodes.csv, line 1: the jobs request memory"),
        (BY_MEMORY, "2", "memory=64GB", "--capacity: memory: '64GB' .* 64Gi"),
        (BY_MEMORY, "2", "memory", "--capacity: at 'memory'"),
        (BY_MEMORY, "2", "ram=4Gi", "'ram' is not a resource"),
        (BY_MEMORY, "0", None, "from 1 to 100,000"),
        (BY_MEMORY, str(MAX_NODES + 1), None, "from 1 to 100,000"),
        (BY_MEMORY, "name,memory\na,1Gi\n", "cpu=1", "leave out --capacity"),
        (BY_MEMORY, "name,memory\na,1Gi\na,2Gi\n", None, "nodes.csv, line 3: 'a' .* line 2"),
        (BY_MEMORY, "name,memory\na,\n", None, "nodes.csv, line 2: memory: it is empty"),
        (BY_MEMORY, "host,memory\na,1Gi\n", None, "nodes.csv, line 1: the header lacks 'name'"),
        (BY_SIZE + "a,0,1,-0.5\n", "1", None, "line 2: size: '-0.5' is negative"),
        (BY_SIZE + "a,0,1,1e-999\n", "1", None, "line 2: size: .* 120 decimal places"),
        (BY_SIZE + "a,0,1,1e999\n", "1", None, "line 2: size: .* far more than a node"),
        ("priority," + BY_SIZE + "high,a,0,1,1\n", "1", None, "line 2: priority: 'high'"),
        ("started," + BY_SIZE + "4,a,5,1,1\n", "1", None, "line 2: it started before it arrived"),
    ],
)
def test_a_refusal_of_jobs_or_nodes_names_the_cause_and_the_cure(
    tmp_path, jobs, nodes, capacity, message
):
    with pytest.raises(InputError, match=message):
        load(tmp_path, jobs, nodes, capacity)
