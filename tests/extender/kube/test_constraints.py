import msgspec
import pytest

from extender.fake import objects
from extender.kube.objects.constraints import constraints_of, matches, parse_selector
from extender.kube.objects.nodes import read_node
from extender.kube.schema import NodeObject, PodSpec
from policies.core.errors import InputError

LABELS = {"zone": "a", "cores": "16"}


def allowed(spec, **node):
    info = read_node(msgspec.convert(objects.node("n", {}, LABELS, **node), NodeObject))
    return info.allows(constraints_of(msgspec.convert(spec, PodSpec)))


def term(key, operator, *values, kind="matchExpressions"):
    return {kind: [{"key": key, "operator": operator, "values": values}]}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([term("zone", "In", "a", "b")], True),
        ([term("zone", "NotIn", "a")], False),
        ([term("disk", "NotIn", "ssd")], True),
        ([term("disk", "Exists")], False),
        ([term("disk", "DoesNotExist")], True),
        ([term("cores", "Gt", "9")], True),
        ([term("cores", "Lt", "16")], False),
        ([term("zone", "Gt", "1")], False),
        ([term("zone", "In", "b"), term("cores", "Exists")], True),
        ([term("zone", "Exists") | term("metadata.name", "In", "m", kind="matchFields")], False),
        ([term("metadata.name", "In", "n", kind="matchFields")], True),
        ([{}], False),
    ],
)
def test_required_node_affinity_allows_only_matching_nodes(terms, expected):
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}

    assert allowed({"affinity": {"nodeAffinity": required}}) == expected


@pytest.mark.parametrize(
    ("effect", "toleration", "expected"),
    [
        ("PreferNoSchedule", {"key": "other"}, True),
        ("NoSchedule", {"key": "other", "operator": "Exists"}, False),
        ("NoSchedule", {"key": "k", "value": "5"}, True),
        ("NoSchedule", {"key": "k", "value": "6"}, False),
        ("NoSchedule", {"key": "k", "operator": "Gt", "value": "4"}, True),
        ("NoExecute", {"operator": "Exists"}, True),
        ("NoExecute", {"operator": "Exists", "effect": "NoSchedule"}, False),
    ],
)
def test_a_taint_keeps_off_the_pods_that_do_not_tolerate_it(effect, toleration, expected):
    taints = [{"key": "k", "value": "5", "effect": effect}]

    assert allowed({"tolerations": [toleration]}, taints=taints) == expected


def test_a_cordon_keeps_off_all_but_pods_that_tolerate_it():
    assert not allowed({}, unschedulable=True)
    assert allowed({"tolerations": [{"operator": "Exists"}]}, unschedulable=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", True),
        ("zone=a", True),
        ("zone == a, cores!=16", False),
        ("zone in (b, a),cores,!example.com/spot", True),
        ("zone notin (a)", False),
    ],
)
def test_a_label_selector_matches_as_kubectls_does(text, expected):
    assert matches(parse_selector(text), LABELS) == expected


def test_a_bad_label_selector_is_refused():
    with pytest.raises(InputError, match="at 'cores:16'"):
        parse_selector("zone=a,cores:16")
