from simulator.engine import simulate
from tests.simulator.reading import load

NODES = "name,cpu,node_sets\na,1,ssd east\nb,1,east\nc,1,\n"


def jobs(*constraints):
    return "name,arrival,duration,cpu,node_set,nodes\n" + "".join(
        f"j{at},0,1,1,{cells}\n" for at, cells in enumerate(constraints)
    )


def test_a_job_may_use_the_nodes_that_its_set_and_its_list_both_allow(tmp_path, capsys):
    workload = load(tmp_path, jobs("east,", "ssd,", ",", "east,b c", ",c", "east,"), NODES)
    allowed = [job.allowed_nodes for job in workload.jobs]
    assert allowed == [{"a", "b"}, {"a"}, None, {"b"}, {"c"}, {"a", "b"}]
    assert allowed[0] is allowed[-1]
    assert not capsys.readouterr().err


def test_a_job_with_no_node_left_is_unplaceable(tmp_path, capsys):
    workload = load(tmp_path, jobs("west,", "ssd,c", "ssd,"), NODES)
    assert simulate(workload, "snug").nodes == [None, None, "a"]
    assert "a node_set that no node is in: 'west'" in capsys.readouterr().err


def test_node_sets_are_ignored_on_nodes_that_state_none(tmp_path, capsys):
    workload = load(tmp_path, jobs("east,", "east,node-1"), "2", "cpu=1")
    assert [job.allowed_nodes for job in workload.jobs] == [None, {"node-1"}]
    assert "the jobs' node_set is ignored" in capsys.readouterr().err
