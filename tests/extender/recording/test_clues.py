"""A recording has the clues that the extender would have."""

import pytest

import snugfit
from extender.kube.objects.pods import read_pod
from policies.core.amounts import SECOND
from tests.builders import decoded
from tests.extender.recording.support import listed, node, owner, pod, stamp


def marked(name, template, *times, namespace="default", **spec):
    annotations = {"snugfit/template": template, "snugfit/estimate": "1.5s"}
    return pod(name, *times, meta={"annotations": annotations, "namespace": namespace}, **spec)


def clues_of(each):
    return each.template, each.namespace, each.estimate, each.time_limit


def loaded(operator):
    workload = snugfit.load_workload(operator.out / "jobs.csv", operator.out / "nodes.csv")
    return [clues_of(job) for job in workload.jobs]


def test_a_recording_is_read_back_with_its_clues(operator):
    report = pod("a", 0, 0, 5, meta={"ownerReferences": [owner("Job", "report-29012345")]})
    lint = marked("b", "lint", 1, 1, namespace="ci", activeDeadlineSeconds=60)
    operator.record(listed(node(), report, lint))
    assert loaded(operator) == [
        ("Job/report", "default", None, None),
        ("lint", "ci", 3 * SECOND // 2, 60 * SECOND),
    ]


@pytest.mark.parametrize(
    "text",
    ["=1+1", "'=1+1", "-2", "a;=1+1", "a\r=1", "a\0", 'é, "b"', "1,000", "a" * 9999],
    ids=len,
)
def test_any_template_is_the_extenders_and_is_no_formula(operator, text):
    found = marked("a", text, 0, 0, namespace="=odd")
    [row] = operator.record(listed(node(), found)).jobs.values()
    parts = f"{row['template']};{row['namespace']}".replace("\r", ";").split(";")
    assert not any(part.startswith(("=", "-")) for part in parts)
    assert loaded(operator) == [clues_of(read_pod(decoded(found)))]


def evicted(found):
    return found | {"status": found["status"] | {"phase": "Failed", "reason": "Evicted"}}


def test_an_evicted_pod_takes_its_room_and_teaches_no_template_or_namespace(operator):
    cut_short = evicted(marked("a", "lint", 0, 0, 7, activeDeadlineSeconds=60))
    result = operator.record(listed(node(), cut_short))
    assert result.times() == {"a": (0, 0, 7)}
    assert loaded(operator) == [("", "", None, 60 * SECOND)]
    assert "1 pod preempted, evicted or lost" in result.notices


def test_the_pod_of_a_suspended_job_teaches_no_template_and_its_successor_does(operator):
    owned = {"ownerReferences": [owner("Job", "train")]}
    stopped = pod("a", 0, 0, 4, meta=owned | {"deletionTimestamp": stamp(33)})
    operator.record(listed(node(), stopped, pod("b", 10, 10, 30, meta=owned)))
    assert [template for template, *_ in loaded(operator)] == ["", "Job/train"]


def test_a_pod_that_never_ran_lasts_as_long_as_uninterrupted_pods_of_its_template(operator):
    pods = [marked(f"lint-{n}", "lint", 0, 0, 5) for n in range(3)]
    pods += [marked("build", "build", 0, 0, 90), evicted(marked("cut", "build", 0, 0, 2))]
    pods += [marked("waiting", "build", 1), marked("new", "docs", 1)]
    durations = operator.record(listed(node(), *pods)).column("duration")
    assert (durations["waiting"], durations["new"]) == ("90", "5")
