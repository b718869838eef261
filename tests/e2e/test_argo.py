"""The real controller of Argo Workflows makes the pods here."""

import pytest

from tests.e2e.argo import argo_on, running_controller, step


@pytest.fixture(scope="module")
def controller(plane, tmp_path_factory):
    with running_controller(plane, tmp_path_factory.mktemp("argo")) as controller:
        yield controller


@pytest.fixture
def argo(controller, live):
    with argo_on(live.plane) as argo:
        yield argo
    print(f"--- {controller.log}\n{controller.log.read_text()[-4000:]}")


def test_a_step_starts_beside_its_daemon_while_a_large_pod_waits_for_the_node(live, argo, gate):
    live.add_node("a", 64)
    live.add_history()
    live.start("snug")
    steps = step("database", 8, daemon=True), step("client", 6, seconds=0, after=["database"])
    workflow = argo.submit("integration-", *steps, pod_spec=gate)
    database = argo.wait_for_start(workflow, "database")
    live.submit("large", 60)
    live.create("stranger", 6)
    live.wait_for_hold("stranger")
    live.delete("stranger")

    argo.pass_readiness_probe(database)
    argo.wait_for_start(workflow, "client")

    argo.wait_for_success(workflow)
    argo.end(database)
    assert live.node_of("large") == "a"
