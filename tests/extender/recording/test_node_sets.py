"""Each job keeps to its nodes, however many there are."""

from hypothesis import given
from hypothesis import strategies as st

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.nodes import NodeInfo
from extender.kube.schema import Requirement, Taint, Term, Toleration
from extender.recording.pool import NodeIndex
from simulator.files.load import load_workload
from tests.extender.recording.support import listed, node, pod

TAINT = {"key": "dedicated", "value": "gpu", "effect": "NoSchedule"}
HOST = "kubernetes.io/hostname"


def long_names(count):
    return [f"ip-10-0-{n:05}.batch-pool.eu-central-1.compute.internal" for n in range(count)]


def avoiding(*hosts):
    term = {"matchExpressions": [{"key": HOST, "operator": "NotIn", "values": list(hosts)}]}
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
    return {"nodeAffinity": required}


def as_simulated(operator):
    """Return the allowed nodes of each job, as the simulator reads them."""
    workload = load_workload(operator.out / "jobs.csv", str(operator.out / "nodes.csv"))
    return {job.name.removeprefix("default/"): job.allowed_nodes for job in workload.jobs}


def test_only_a_long_list_of_nodes_becomes_a_named_set(operator):
    a, b, c = "a" * 150, "b" * 149, "c" * 150
    nodes = (node(name, labels={HOST: name}) for name in (a, b, c))
    pods = pod("300", affinity=avoiding(c)), pod("301", affinity=avoiding(b)), pod("any")
    result = operator.record(listed(*nodes, *pods))
    assert result.allowed_nodes() == {"300": f"{a} {b}", "301": "", "any": ""}
    assert result.column("node_set") == {"300": "", "301": "set-1", "any": ""}
    assert [row["node_sets"] for row in result.nodes.values()] == ["set-1", "", "set-1"]
    assert as_simulated(operator) == {"300": {a, b}, "301": {a, c}, "any": None}


def test_no_pod_of_a_real_sized_cluster_loses_its_constraints(operator):
    names = long_names(500)
    plain = frozenset(names[50:])
    nodes = (node(name, taints=[] if name in plain else [TAINT]) for name in names)
    pods = (
        pod(f"p{n}", n, n, n + 60, on=names[n % 500], tolerations=[TAINT] * (n % 500 < 50))
        for n in range(30_000)
    )
    operator.record(listed(*nodes, *pods))
    assert as_simulated(operator) == {
        f"p{n}": None if n % 500 < 50 else plain for n in range(30_000)
    }
    assert (operator.out / "jobs.csv").stat().st_size < 100 * 30_000


def test_every_pod_may_have_a_node_set_of_its_own(operator):
    names = long_names(60)
    avoided = {f"p{i}-{j}": (names[i], names[j]) for i in range(60) for j in range(i)}
    nodes = (node(name, labels={HOST: name}) for name in names)
    pods = (pod(name, affinity=avoiding(*hosts)) for name, hosts in avoided.items())
    assert len(set(operator.record(listed(*nodes, *pods)).column("node_set").values())) == 1770
    assert as_simulated(operator) == {name: {*names} - {*hosts} for name, hosts in avoided.items()}


def few(elements):
    return st.lists(elements, max_size=2).map(tuple)


KEYS, VALUES = st.sampled_from(["x", "y", "metadata.name"]), st.sampled_from(["", "1", "2", "a"])
OPERATORS = st.sampled_from(["In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt", "Equal"])
REQUIREMENTS = few(st.builds(Requirement, KEYS, OPERATORS, few(VALUES)))
TERMS = few(st.builds(Term, REQUIREMENTS, REQUIREMENTS))
TOLERATIONS = few(st.builds(Toleration, KEYS, VALUES, st.just(""), OPERATORS))
TAINTS = few(st.builds(Taint, KEYS, VALUES))


@given(
    st.lists(st.tuples(st.dictionaries(KEYS, VALUES), TAINTS), max_size=5),
    st.builds(
        Constraints, few(st.tuples(KEYS, VALUES)), st.none() | TERMS, TOLERATIONS, few(TERMS)
    ),
)
def test_the_index_of_nodes_agrees_with_asking_each_node(described, constraints):
    nodes = [NodeInfo(str(n), {}, *each) for n, each in enumerate(described)]
    index = NodeIndex(nodes)
    parts = (Constraints(**{field: value}) for field, value in constraints._asdict().items())
    for each in (constraints, *parts):
        found = index.members(index.allowed_by(each))
        assert list(found) == [info for info in nodes if info.allows(each)]
