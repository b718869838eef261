"""An extender that follows a Lease has a successor, so it leaves the gates in place."""

import pytest

from extender.kube.marks.names import GATE
from extender.kube.watch_state import WatchState
from extender.scheduling.extender import Extender
from extender.scheduling.settings import Settings
from extender.serve.app import create_app
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": GATE}]}


class Replicated(Stage):
    def restart(self):
        self.extender = Extender(self.settings, lambda: self.api.now, lease=WatchState())
        self.client = create_app(self.extender).test_client()
        self._list_due = False
        self.list()
        self.extender.set_leading(True)


@pytest.fixture
def stopped():
    """Its pods wait behind one that lacks room. Their names are not in the order of their ages."""
    stage = Replicated(Settings("fifo-ff"), a=10)
    stage.submit("running", 5)
    for name in ("first", "and-then"):
        stage.submit(name, 6, **GATED)
        stage.advance(1)
    stage.submit("small", 1, **GATED)
    stage.submit("held", 1)
    assert stage.running.keys() == {"running"}
    stage.extender.stop()
    stage.settle()
    return stage


def test_a_stop_wakes_held_pods_and_keeps_the_gates(stopped):
    assert stopped.running.keys() == {"running", "held"}
    gated = [name for name, pod in stopped.api.pods.items() if pod.gates]
    assert gated == ["first", "and-then", "small"]


def test_the_successor_takes_the_gated_pods_over_in_their_order(stopped):
    stopped.restart()
    stopped.finish("running")
    assert stopped.running.keys() == {"held", "first"}

    stopped.finish("first")
    assert stopped.running.keys() == {"held", "and-then", "small"}
