"""The real waker meets an API server that refuses its patches, on the fake cluster."""

import json
from types import SimpleNamespace

import pytest

from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE, MIN_COUNT, POD_GROUP
from extender.kube.objects.constraints import parse_selector
from extender.scheduling.settings import Settings
from extender.serve.gate_events import GateEvents
from extender.serve.waker import send
from extender.status.explain.lookup import explain
from policies.core.amounts import SECOND
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": GATE}]}
GANG = {"metadata": {"labels": {POD_GROUP: "g", MIN_COUNT: "2"}}}
POLICY = ApiError(422, "ValidatingAdmissionPolicy 'p' with binding 'b' denied request: not here")
REFUSALS = [
    ("admission_policy", POLICY),
    ("admission_policy", ApiError(403, "policy 'p' denied request: failed: object.metadata.uid")),
    ("admission_webhook", ApiError(400, 'admission webhook "w" denied the request: no')),
    ("admission_webhook", ApiError(404, 'admission webhook "w" denied the request: no team')),
    ("admission_webhook", ApiError(500, 'Internal error occurred: failed calling webhook "w"')),
    ("annotations_too_large", ApiError(422, 'Pod "p" is invalid: metadata.annotations: Too long')),
    ("other", ApiError(413, "too large")),
]
with_and_without_gates = pytest.mark.parametrize("gate", [{}, GATED], ids=["ungated", "gated"])


class Admission(Stage):
    """It refuses the parts of a patch that are in `refused`, for pods whose names begin with p."""

    def __init__(self, **settings):
        self.refused, self.error, self.drops_annotations = set(), POLICY, False
        super().__init__(Settings("bf-js", **settings), a=10)

    def send_wakes(self):
        patches = self.api.patches
        while wake := self.extender.outbox.take(timeout=0):
            send(self.extender, self, wake)
        return self.api.patches > patches

    def patch_pod_once(self, namespace, name, patch):
        annotations = patch["metadata"].get("annotations", {})
        self._admit(name, "annotation" if annotations else "gate")
        metadata = patch["metadata"] | {
            "annotations": {} if self.drops_annotations else annotations
        }
        if metadata["annotations"] or "spec" in patch:
            self.api.patch(name, patch | {"metadata": metadata})
        return json.dumps(self.api.objects[name]).encode()

    def patch_pod_status(self, namespace, name, patch):
        self._admit(name, "condition")
        (new,) = patch["status"]["conditions"]
        old = self.api.objects[name]["status"].get("conditions", [])
        self.api.update(
            name, "status", conditions=[*(c for c in old if c["type"] != new["type"]), new]
        )
        self.api.patches += 1
        if name in self.api.pending:
            self.api.to_try[name] = None

    def _admit(self, name, part):
        if name.startswith("p") and part in self.refused:
            raise self.error

    def free_unseen(self, name):
        """End a pod so that kube-scheduler tries the others before the extender has heard of it."""
        self.watching = False
        self.finish(name)
        self.watching = True
        self.settle()

    def explain(self, name):
        return " ".join(explain(self.extender, "default", name).text().split())


@pytest.fixture
def admission(monkeypatch):
    stage = Admission()
    clock = SimpleNamespace(monotonic=lambda: stage.api.now / SECOND)
    monkeypatch.setattr("extender.scheduling.outbox.time", clock)
    yield stage
    assert stage.metric("errors_total") == 0


@with_and_without_gates
@pytest.mark.parametrize(("cause", "error"), REFUSALS)
def test_a_pod_whose_annotation_is_refused_starts_at_once_and_explain_quotes_the_refusal(
    admission, gate, cause, error
):
    admission.refused, admission.error = {"annotation"}, error
    admission.queue_behind_blocker(6, **gate)
    admission.free_unseen("blocker")

    assert admission.running == {"p6": "a"}
    assert f'without snugfit\'s annotations, since the API server refused: "{error}"' in (
        admission.explain("p6")
    )
    assert admission.metric("wake_refusals_total", part="annotation", cause=cause) == 1
    assert admission.metric("wakes_total", result="refused") == 0


@with_and_without_gates
def test_a_pod_whose_annotation_is_silently_dropped_starts_at_once(admission, gate):
    admission.drops_annotations = True
    admission.queue_behind_blocker(6, **gate)
    admission.free_unseen("blocker")

    assert admission.running == {"p6": "a"}
    assert admission.metric("wake_refusals_total", part="annotation", cause="dropped") == 1


def test_a_gate_is_lifted_without_the_right_to_set_a_condition(admission):
    admission.refused = {"annotation", "condition"}
    admission.submit("p", 6, **GATED)

    assert admission.running == {"p": "a"}


@with_and_without_gates
def test_a_gang_without_annotations_gives_up_at_once_a_node_that_is_not_offered(gate):
    """Only the wake-up's mark shows that the offer is newer than the member's room."""
    admission = Admission(node_selector=parse_selector("pool"))
    admission.refused = {"annotation"}
    admission.rules_out = lambda pod, node: node == "b"
    admission.add_node("b", 10, {"pool": "yes"})
    admission.submit("blocker", 10, nodeName="b")
    for name in "p0", "p1":
        admission.submit(name, 4, **GANG, **gate)
    admission.finish("blocker")

    assert admission.metric("assignments_total", outcome="not_offered")
    assert admission.metric("reserved_pods") == 0


def test_pods_whose_gates_cannot_be_lifted_idle_no_room_and_start_once_they_can(admission):
    admission.refused = {"annotation", "gate"}
    admission.queue_behind_blocker(7, 8, 9, **GATED)
    admission.submit("other", 6, **GATED)
    admission.finish("blocker")
    assert admission.running == {"other": "a"}

    admission.finish("other")
    for _ in range(100):
        admission.advance(1)
        assert admission.metric("reserved_pods") == 0
    said = admission.explain("p9")
    assert said.startswith("default/p9: the API server refuses to let snugfit wake it")
    assert str(POLICY) in said
    assert "kube-scheduler" not in said
    queue = admission.client.get("/explain/default").json["pods"]
    assert {pod["no_forecast"] for pod in queue} == {"cannot be woken"}
    assert "cannot be woken" in admission.client.get("/").text

    admission.refused = set()
    admission.advance(11)
    for _ in range(3):
        (name,) = admission.running
        admission.finish(name)
    assert not admission.api.pending


def test_a_pod_whose_gate_cannot_be_lifted_gets_an_event_that_says_so(admission):
    admission.refused, events = {"annotation", "gate"}, []
    admission.submit("p", 6, **GATED)
    admission.advance(6)
    GateEvents(admission.extender, lambda _, event: events.append(event["message"])).run_round()

    assert events == ["the API server refuses to let snugfit wake it"]


@pytest.mark.parametrize("how", ["by hand", "after a handover", "after a restart"])
def test_a_pod_that_was_stuck_at_its_gate_is_not_forgotten(admission, how):
    admission.refused = {"annotation", "gate"}
    admission.submit("p", 6, **GATED)
    admission.advance(30)
    if how == "by hand":
        admission.api.update("p", "spec", schedulingGates=[])
    elif how == "after a handover":
        admission.extender.set_leading(False)
        admission.extender.set_leading(True)
    else:
        admission.restart()
    admission.advance(5)
    admission.refused = set()
    admission.advance(11)

    assert admission.running == {"p": "a"}


def test_a_gang_whose_gates_cannot_be_lifted_idles_no_room_and_starts_once_they_can(admission):
    admission.refused = {"annotation", "gate"}
    for name in "p0", "p1":
        admission.submit(name, 4, **GANG, **GATED)
    admission.submit("other", 10, **GATED)
    assert admission.running == {"other": "a"}

    admission.finish("other")
    admission.advance(100)
    for name in "p0", "p1":
        assert str(POLICY) in admission.explain(name)
        assert "kube-scheduler" not in admission.explain(name)

    admission.refused = set()
    admission.advance(11)
    assert admission.running == {"p0": "a", "p1": "a"}


def test_a_member_whose_gate_cannot_be_lifted_joins_its_gang_once_it_can(admission):
    admission.refused = {"annotation", "gate"}
    for name in "other", "p":
        admission.submit(name, 4, **GANG, **GATED)
    admission.advance(12)
    for _ in range(100):
        admission.advance(1)
        assert admission.metric("reserved_pods") == 0
    assert "default/p cannot start: the API server refuses" in admission.explain("p")

    admission.refused = set()
    admission.advance(11)
    assert admission.running == {"other": "a", "p": "a"}


def test_an_ungated_pod_that_takes_no_patch_starts_when_kube_scheduler_tries_it(admission):
    admission.refused = {"annotation", "condition"}
    admission.queue_behind_blocker(6)
    admission.free_unseen("blocker")
    for seconds in 1, 15:
        admission.advance(seconds)
        assert admission.explain("p6").startswith("default/p6: the API server refuses")

    admission.api.retry_all()
    admission.settle()
    assert admission.running == {"p6": "a"}


def test_an_ungated_pod_that_takes_no_patch_starts_once_it_takes_one(admission):
    admission.refused = {"annotation", "condition"}
    admission.queue_behind_blocker(6)
    admission.free_unseen("blocker")
    admission.advance(200)
    assert not admission.running

    admission.refused = set()
    admission.advance(11)
    assert admission.running == {"p6": "a"}


def test_a_refusal_is_cut_and_cleaned_and_logged_once(admission, caplog):
    admission.refused = {"annotation", "gate"}
    admission.error = ApiError(400, 'admission webhook "w" says \x1b[2J' + "x" * 200_000 + " end")
    admission.submit("p", 6, **GATED)
    admission.advance(60)

    (quote,) = admission.client.get("/explain/default/p").json["details"]["Wake-up"]
    assert len(quote) < 1000
    assert quote.isprintable()
    assert quote.endswith(' end".')
    assert caplog.messages.count("cannot wake a pod") == 1
