"""The runs and groups that pods' marks name reach the policy."""

import pytest

from extender.scheduling.settings import Settings
from tests.extender.stage import Stage

ARGO = "workflows.argoproj.io/workflow"


def marked(**annotations):
    return {"metadata": {"annotations": annotations}}


def job_named(stage, name):
    with stage.extender.reading() as cache:
        return cache.pending[stage.api.pods[name].uid].job


def test_a_waiting_pod_that_is_given_another_run_joins_it():
    stage = Stage(Settings("snug"), a=10)
    stage.queue_behind_blocker()
    stage.submit("step", 6, **marked(**{ARGO: "ci-x7k2p"}))
    job = job_named(stage, "step")
    assert (job.run, job.is_independent) == ("default/Argo Workflows/ci-x7k2p", True)
    stage.api.update("step", "metadata", labels={"snugfit/run": "lint"})
    stage.settle()
    job = job_named(stage, "step")
    assert (job.run, job.group) == ("default/run/lint", "default/Argo Workflows/ci-x7k2p")


@pytest.mark.parametrize(("build", "starts"), [(7, True), (8, False)])
def test_a_jenkins_stage_is_not_held_while_its_builds_agent_waits_for_it(build, starts):
    stage = Stage(Settings("snug"), a=64)
    stage.submit("earlier", 8, **marked(runUrl="job/app/6/"))
    stage.advance(600)
    stage.finish("earlier")
    stage.submit("agent", 8, **marked(runUrl="job/app/7/"))
    stage.advance(500)
    stage.submit("large", 60)
    stage.submit("stage", 6, **marked(runUrl=f"job/app/{build}/"))
    stage.advance(2)
    assert ("stage" in stage.running) == starts


def test_an_argo_step_is_not_held_while_its_workflows_daemon_waits_for_it():
    stage, workflow = Stage(Settings("snug"), a=64), marked(**{ARGO: "ci-x7k2p"})
    stage.submit("earlier", 8)
    stage.advance(600)
    stage.finish("earlier")
    init = {"env": [{"name": "ARGO_TEMPLATE", "value": '{"daemon":true}'}]}
    stage.submit("database", 8, initContainers=[init], **workflow)
    stage.advance(500)
    stage.submit("large", 60)
    stage.submit("step", 6, **workflow)
    stage.advance(2)
    assert stage.running.keys() >= {"database", "step"}
