"""A recording has the devices of DRA, however soon their claims and slices go."""

import gzip
import json
from itertools import permutations

import pytest

from extender.recording.checkpoint import restore
from extender.recording.notes import Note
from extender.recording.seen import DEVICE_KINDS
from extender.recording.timeline import Timeline
from snugfit_common.recording import RecordedFrom
from tests import dra
from tests.dra import GPU
from tests.extender.recording.support import json_lines, listed, node, pod, stamp
from tests.extender.recording.test_live import Watched, at
from tests.extender.recording.test_resume import restored, resume, save

CLASS, SLICE = dra.gpu_class(), dra.resource_slice("a", 4)
NOTES = Note.CLAIMS_UNSEEN, Note.CLAIMS_UNCOUNTED, Note.DEVICES_UNSEEN


def made(found, created=0, **meta):
    return found | {"metadata": found["metadata"] | {"creationTimestamp": stamp(created)} | meta}


def claim(name, count=1, created=0, **more):
    return made(dra.claim(name, dra.exactly(count, **more)), created)


def template(name, count, created=0):
    return made(dra.claim_template(name, dra.exactly(count)), created)


def with_status(found, **status):
    return found | {"status": found["status"] | status}


def templated(name, *times, of="gpus", **more):
    """Return a pod whose claim has been made from a template, under the pod's own name."""
    found = pod(name, *times, **dra.from_template(of), **more)
    return with_status(found, resourceClaimStatuses=[{"name": "gpu", "resourceClaimName": name}])


def requesting(name, count, *times, **more):
    return pod(name, *times, requests={"memory": "1Gi", GPU: str(count)}, **more)


def gpus(rows, resource=GPU):
    return {name: int(row.get(resource, 0)) for name, row in rows.items()}


def notes_in(result):
    return [note for note in NOTES if note in result.notices]


def unplaceable(operator):
    return operator.simulate()["results"][0]["unplaceable"]


class WatchedDevices(Watched):
    def __init__(self, *objects):
        super().__init__()
        self.put(0, *objects)

    def put(self, time, *objects, deleted=False):
        for found in objects:
            if found["kind"] == "Pod":
                self.see(time, found, deleted)
            else:
                kind = DEVICE_KINDS[found["kind"]]
                self.timeline.watch_devices(kind, [(deleted, read(found))], at(time))
        self.timeline.measure_devices()


def read(found):
    return DEVICE_KINDS[found["kind"]].read(json.dumps(found).encode())


# The first two pods have finished, so their claims are gone from a dump. The last is too large.
WORKLOAD = {"a": (2, 0, 0, 9), "b": (4, 1, 9, 20), "c": (3, 2, 20), "d": (2, 3), "e": (5, 4)}


def by_extended_resource():
    for name, (count, *times) in WORKLOAD.items():
        found = requesting(name, count, *times)
        if len(times) > 1:
            mapping = {"requestMappings": [{"resourceName": GPU}], "resourceClaimName": name}
            found = with_status(found, extendedResourceClaimStatus=mapping)
            yield claim(name, count)
        yield found


def by_claim():
    for name, (count, *times) in WORKLOAD.items():
        yield from (claim(name, count), pod(name, *times, **dra.using(name)))


def by_template():
    for name, (count, *times) in WORKLOAD.items():
        yield template(f"for-{name}", count)
        if len(times) > 1:
            yield templated(name, *times, of=f"for-{name}")
        else:
            yield pod(name, *times, **dra.from_template(f"for-{name}"))


@pytest.mark.parametrize("pods", [by_extended_resource, by_claim, by_template])
def test_a_workload_is_recorded_alike_under_dra_and_under_the_device_plugin(operator, pods):
    plain = (requesting(name, *rest) for name, rest in WORKLOAD.items())
    expected = operator.record(listed(node(more={GPU: "4"}), *plain))
    described = (operator.out / "recording.json").read_text()

    result = operator.record(json_lines(listed(node(), *pods()), listed(CLASS, SLICE)))

    assert result == expected
    assert (operator.out / "recording.json").read_text() == described
    assert gpus(result.jobs) == {name: count for name, (count, *_) in WORKLOAD.items()}
    assert unplaceable(operator) == 1


def test_a_claim_may_not_use_the_node_of_a_device_plugin(operator):
    nodes = node(), node("plugin", more={GPU: "8"})
    pods = pod("claims", **dra.using("x")), requesting("requests", 1)

    result = operator.record(listed(*nodes, *pods, CLASS, SLICE, claim("x")))

    assert gpus(result.nodes) == {"a": 4, "plugin": 8}
    assert result.allowed_nodes() == {"claims": "a", "requests": ""}


def test_a_class_without_an_extended_resource_is_a_resource_of_its_own(operator):
    mig = dra.resource_slice("a", [dra.gpu(number, type_="mig") for number in range(3)])
    objects = dra.mig_class(), mig, claim("x", 2, of="mig.nvidia.com")

    result = operator.record(listed(node(), pod("x", 0, 0, **dra.using("x")), *objects))

    name = "deviceclass.resource.kubernetes.io/mig.nvidia.com"
    assert (gpus(result.jobs, name), gpus(result.nodes, name)) == ({"x": 2}, {"a": 3})
    assert unplaceable(operator) == 0


def test_the_devices_of_daemons_and_other_namespaces_come_off_their_node(operator):
    daemon = pod("daemon", 0, 0, owner="DaemonSet", **dra.using("x"))
    theirs = pod("theirs", 0, 0, meta={"namespace": "ml"}, **dra.using("y"))
    claims = claim("x"), made(claim("y", 2), namespace="ml")
    dump = listed(node(), pod("ours", 0, 0), daemon, theirs, CLASS, SLICE, *claims)

    assert gpus(operator.record(dump, flags=["-n", "default"]).nodes) == {"a": 1}


PARTITIONS = dra.resource_slice("a", [dra.gpu(0, consumesCounters=[{"counterSet": "gpu"}])])
SELECTS = claim("x", selectors=[{"cel": {"expression": "true"}}])


@pytest.mark.parametrize("times", [(0,), (0, 0)], ids=["waits", "ran"])
@pytest.mark.parametrize(
    ("objects", "note"),
    [
        ([], Note.CLAIMS_UNSEEN),
        ([CLASS, SLICE], Note.CLAIMS_UNSEEN),
        ([claim("x"), SLICE], Note.CLAIMS_UNSEEN),
        ([CLASS, SLICE, SELECTS], Note.CLAIMS_UNCOUNTED),
        ([CLASS, SLICE, claim("x"), pod("y", 0, 0, **dra.using("x"))], Note.CLAIMS_UNCOUNTED),
        ([CLASS, claim("x")], Note.DEVICES_UNSEEN),
        ([CLASS, claim("x"), PARTITIONS], Note.DEVICES_UNSEEN),
        ([CLASS, claim("x"), SLICE, node(more={GPU: "4"})], Note.DEVICES_UNSEEN),
        ([CLASS, claim("x", 10**30), SLICE], Note.DEVICES_UNSEEN),
        ([CLASS, claim("x", -1), SLICE], Note.DEVICES_UNSEEN),
    ],
)
def test_what_cannot_be_counted_is_noted_and_makes_no_job_unplaceable(
    operator, objects, note, times
):
    result = operator.record(listed(node(), pod("x", *times, **dra.using("x")), *objects))

    assert notes_in(result) == [note]
    assert gpus(result.jobs)["x"] == unplaceable(operator) == 0


def test_a_pod_that_only_partitions_could_hold_is_not_unplaceable(operator):
    objects = CLASS, PARTITIONS, dra.resource_slice("b", 1), claim("x", 2)

    result = operator.record(listed(node(), node("b"), pod("x", **dra.using("x")), *objects))

    assert (notes_in(result), unplaceable(operator)) == ([Note.DEVICES_UNSEEN], 0)


def test_a_newer_template_says_nothing_of_a_pod_that_ran_before_it(operator):
    objects = CLASS, SLICE, template("gpus", 2, created=50)

    result = operator.record(listed(node(), templated("old", 0, 0, 9), *objects))

    assert notes_in(result) == [Note.CLAIMS_UNSEEN]


def test_dumps_on_either_side_of_a_drivers_restart_count_each_device_once(operator):
    def dump(time, *slices):
        return listed(node(), pod("clock", 0, 0), pod(f"p{time}", time, time), CLASS, *slices)

    def halves(suffix):
        parts = (dra.resource_slice("a", [dra.gpu(n)], part=n, parts=2) for n in range(2))
        return [made(part, name=f"{n}-{suffix}") for n, part in enumerate(parts)]

    result = operator.record(dump(1, *halves("old")), dump(2, *halves("new")), dump(3))

    assert gpus(result.nodes) == {"a": 2}


@pytest.mark.parametrize(("is_in_both", "count"), [(True, 3), (False, 4)])
def test_a_device_is_left_out_only_if_every_dump_shows_it_tainted(operator, is_in_both, count):
    rule, usual = dra.taint_rule("broken", device="gpu-0"), (node(), pod("x", 0, 0), CLASS, SLICE)
    dumps = listed(*usual, rule), listed(*usual, pod("y", 5, 5), *[rule] * is_in_both)

    assert gpus(operator.record(*dumps).nodes) == {"a": count}


@pytest.mark.parametrize("order", [*permutations(range(4))])
def test_the_watches_of_different_kinds_may_come_in_any_order(operator, order):
    watches = [
        [(pod("x", 1, **dra.from_template("gpus")), False), (templated("x", 1, 2, 9), True)],
        [(claim("x", 3, 1), False), (claim("x", 3, 1), True)],
        [(SLICE, False)],
        [(CLASS, False), (CLASS, True)],
    ]
    cluster = WatchedDevices()
    for number in order:
        for found, deleted in watches[number]:
            cluster.put(10, found, deleted=deleted)
            cluster.result(operator)

    result = cluster.result(operator)
    assert (gpus(result.jobs), gpus(result.nodes)) == ({"x": 3}, {"a": 4})


def test_a_node_keeps_the_devices_that_came_after_it_and_went_before_it(operator):
    cluster = WatchedDevices(CLASS)
    cluster.put(5, SLICE, requesting("x", 4, 5, 5))
    cluster.put(6, dra.resource_slice("a", 1, generation=2))
    cluster.timeline.list_devices(DEVICE_KINDS["ResourceSlice"], [], at(7))
    cluster.see_node(8, node())

    result = cluster.result(operator)
    assert (gpus(result.jobs), gpus(result.nodes)) == ({"x": 4}, {"a": 4})
    assert not cluster.timeline.references.devices.slices


def test_pods_that_use_a_claims_name_in_turn_each_get_what_it_asked_for_then(operator):
    allocated = claim("x", 1) | {"status": {"allocation": {"devices": {"results": []}}}}
    cluster = WatchedDevices(CLASS, SLICE, allocated)
    cluster.put(5, allocated, deleted=True)
    cluster.put(6, claim("x", 3, created=6))
    for name, times in {"first": (1, 1, 3), "second": (2, 3, 4), "third": (7, 7)}.items():
        cluster.put(8, pod(name, *times, **dra.using("x")))

    assert gpus(cluster.result(operator).jobs) == {"first": 1, "second": 1, "third": 3}


@pytest.mark.parametrize("is_heard", [True, False], ids=["deleted", "missing from a list"])
def test_a_claim_that_has_gone_is_forgotten_but_its_pod_keeps_the_count(operator, is_heard):
    claims = claim("x", 2), claim("never-used")
    cluster = WatchedDevices(CLASS, SLICE, *claims, templated("x", 0, 0, 5))
    timeline, kind = cluster.timeline, DEVICE_KINDS["ResourceClaim"]
    if is_heard:
        cluster.put(5, *claims, deleted=True)
    else:
        timeline.list_devices(kind, [], at(5))
    cluster.put(100, pod("later", 100))
    cluster.result(operator)

    assert not timeline.references.devices.claims
    assert not any(vars(timeline.claims.of_kind[kind]).values())
    assert gpus(cluster.result(operator).jobs) == {"x": 2, "later": 0}


def test_a_resumed_recording_keeps_the_counts_of_claims_and_slices_that_went_meanwhile(operator):
    pods = templated("done", 0, 0, 5), templated("ran-on", 0, 0)
    cluster = WatchedDevices(CLASS, SLICE, claim("done", 3), claim("ran-on"), *pods)

    resume(cluster, operator, 100, templated("ran-on", 0, 0, 50))

    result = cluster.result(operator)
    assert (gpus(result.jobs), gpus(result.nodes)) == ({"done": 3, "ran-on": 1}, {"a": 4})


def test_a_checkpoint_keeps_the_devices_of_a_strangers_claim_but_not_its_name(operator):
    theirs = templated("secret", 0, 0, of="secret", meta={"namespace": "secret", "uid": "1"})
    cluster = WatchedDevices(CLASS, SLICE, made(claim("secret", 3), namespace="secret"), theirs)

    folder = save(restored(cluster.timeline, operator.out, ["ci"]), operator.out, ["ci"])

    assert b"secret" not in gzip.decompress(folder.checkpoint.read_bytes())
    assert folder.nodes.read_text().split()[1].split(",")[3] == "1"


def test_a_checkpoint_from_before_devices_were_counted_still_opens(operator):
    cluster = WatchedDevices(templated("x", 0, 0))
    path = save(cluster.timeline, operator.out).checkpoint
    saved = json.loads(gzip.decompress(path.read_bytes()))
    del saved["supply"], saved["device_classes"], saved["lives"][0]["claims"]
    path.write_text(json.dumps(saved))

    cluster.timeline = Timeline()
    restore(path, cluster.timeline, ())

    assert gpus(cluster.result(operator).jobs) == {"x": 0}
    assert cluster.tally[Note.CLAIMS_UNSEEN] == 1


def test_a_recording_from_prometheus_says_that_it_lacks_the_devices(operator):
    cluster = WatchedDevices(templated("x", 0, 0), requesting("y", 1, 0, 0))
    cluster.timeline.source = RecordedFrom.PROMETHEUS

    assert gpus(cluster.result(operator).jobs) == {"x": 0, "y": 0}
    assert cluster.tally[Note.DEVICES_UNEXPORTED] == 2
    described = json.loads((operator.out / "recording.json").read_text())
    assert described["unseen"] == ["devices from DRA"]
