import pytest

from policies.core.errors import InputError
from simulator.files.load import load_workload
from simulator.workload import JobSpec
from tests.simulator.reading import GI, load, seconds, traces

PODS = """\
name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec,qos,pod_phase,creation_time,deletion_time,scheduled_time
shares-a-gpu,500,2048,1,250,,LS,Running,10,100,40
picky,1000,1024,2,1000,T4|P100,BE,Failed,20,25,20
pending,1000,1024,0,0,,BE,Pending,30,90,
backwards,1000,1024,0,0,,BE,Failed,30,40,50
"""
NODES = "sn,cpu_milli,memory_mib,gpu,model\nplain,8000,4096,0,\nfast,16000,8192,2,T4\n"


def of_class(qos):
    return {"template": qos, "namespace": qos}


def test_alibabas_pods_and_nodes_are_known_by_their_headers(tmp_path, capsys):
    workload = load(tmp_path, PODS, NODES)
    assert workload.resources == ("memory", "cpu", "nvidia.com/gpu")
    assert workload.nodes == {"plain": (4 * GI, 8000, 0), "fast": (8 * GI, 16000, 2)}
    fast = frozenset({"fast"})
    assert workload.jobs == [
        JobSpec("shares-a-gpu", seconds(10), seconds(60), (2 * GI, 500, 1), **of_class("LS")),
        JobSpec("picky", seconds(20), seconds(5), (GI, 1000, 2), 0, fast, **of_class("BE")),
    ]
    assert "1 never scheduled; 1 deleted before being scheduled" in capsys.readouterr().err


def test_alibabas_pods_run_on_equal_nodes_too(tmp_path, capsys):
    workload = load(tmp_path, PODS, "1", "memory=8Gi,cpu=4,gpu=2")
    assert workload.nodes == {"node-0": (8 * GI, 4000, 2)}
    assert workload.jobs[1].allowed_nodes is None
    assert "gpu_spec is ignored" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "message"), [("Total,24000,12288,2,", "totals"), ("odd,8000,,0,", "it is empty")]
)
def test_a_row_of_alibabas_nodes_that_is_no_node_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        load(tmp_path, PODS, NODES + row)


def test_alibabas_published_trace_loads(capsys):
    folder = traces() / "alibaba-2023"
    nodes = str(folder / "openb_node_list_all_node.csv")
    workload = load_workload(folder / "openb_pod_list_default.csv", nodes)
    assert (len(workload.jobs), len(workload.nodes)) == (7255, 1523)
    assert f"{8152 - 7255} never scheduled" in capsys.readouterr().err
