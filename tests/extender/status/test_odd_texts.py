"""Whatever text the API lets a pod carry, all that we show of it is cut and cleaned."""

import json
import logging
import re

import pytest

from extender.kube.log import _JsonLines, log
from extender.kube.marks import names
from extender.kube.marks.frameworks import FRAMEWORKS
from extender.release.drain import table
from extender.scheduling.settings import Settings
from extender.serve.gate_events import GateEvents
from tests.builders import decoded, make_pod
from tests.extender.stage import Stage

OUR_MARKS = names.RUN, names.POD_GROUP, names.MAX_HOLD, names.TEMPLATE, names.ESTIMATE
MARKS = {*OUR_MARKS, *(mark for each in FRAMEWORKS for mark in (each.group, each.run) if mark)}
ODD = "\x1b[2J\x9b\u202e" + "x" * 200_000


def owned(**fields):
    owner = {"kind": "Thing", "name": "it", "uid": "1", "controller": True}
    return {"ownerReferences": [owner | fields]}


def carrying(where, text):
    """Return the metadata and the spec of a pod that has the text in one place."""
    if where in MARKS:
        return {"annotations": {where: text}}, {}
    claim = {"name": "v", "persistentVolumeClaim": {"claimName": text}}
    return {
        "owner's kind": (owned(kind=text), {}),
        "owner's name": (owned(name=text), {}),
        "owner's UID": (owned(uid=text), {}),
        "Job": (owned(kind="Job", name=text, uid=text), {}),
        "ReplicaSet": (owned(kind="ReplicaSet", name=text, uid=text), {}),
        "owning pod": (owned(kind="Pod", name=text), {}),
        "claim": ({}, {"volumes": [claim]}),
        "condition": ({}, {}),
    }[where]


PLACES = "owner's kind", "owner's name", "owner's UID", "Job", "ReplicaSet", "owning pod", "claim"


@pytest.mark.parametrize("minimum", ["1", "2"])
@pytest.mark.parametrize("where", [*sorted(MARKS), *PLACES, "condition"])
def test_a_huge_text_with_control_characters_is_cut_and_cleaned_everywhere(where, minimum, caplog):
    caplog.set_level(logging.INFO, log.name)
    stage, events = Stage(Settings("snug"), a=10), []
    stage.submit("blocker", 10, nodeName="a")
    metadata, spec = carrying(where, ODD)
    metadata["labels"] = {names.MIN_COUNT: minimum}
    stage.submit("p", 5, metadata=metadata, schedulingGates=[{"name": names.GATE}], **spec)
    if where == "condition":
        refused = {"type": "PodScheduled", "status": "False", "reason": "SchedulerError"}
        stage.api.update("p", "status", conditions=[refused | {"message": ODD}])
    stage.advance(6)
    GateEvents(stage.extender, lambda _, event: events.append(event)).run_round()

    shown = [stage.client.get(path).text for path in ("/metrics", "/?pod=default/p")]
    answers = [stage.client.get(f"/explain/default{path}").json for path in ("", "/p")]
    fields = [record.fields for record in caplog.records if hasattr(record, "fields")]
    shown.append(json.dumps([answers, events, fields], ensure_ascii=False))
    for text in shown:
        assert "x" * 2000 not in text
        assert not re.search(r"[\x1b\x9b\u202e]|\\u001b", text)
    assert stage.metric("errors_total") == 0


@pytest.mark.parametrize("where", [names.POD_GROUP, "runUrl", "owner's name", "owner's kind"])
def test_gangs_whose_long_names_differ_only_in_the_middle_stay_distinct(where):
    stage = Stage(Settings("snug"), a=10)
    for name in "ab":
        metadata, _ = carrying(where, ODD + name + ODD)
        stage.submit(name, 1, metadata=metadata | {"labels": {names.MIN_COUNT: "2"}})

    assert not stage.running
    assert stage.client.get("/metrics").text.count("snugfit_gang_minimum_pods{") == 2


def test_the_table_of_release_and_a_line_of_the_log_are_cut_and_cleaned():
    record = logging.makeLogRecord({"msg": "skipped an object", "fields": {"reason": ODD}})
    listed = table([decoded(make_pod("p", 1, owned(kind=ODD)))])

    for text in json.loads(_JsonLines().format(record))["reason"], listed.splitlines()[1]:
        assert len(text) <= 4000
        assert text.isprintable()
