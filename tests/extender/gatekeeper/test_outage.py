import pytest

from extender.gatekeeper.outage import Outage
from extender.kube.client.api import ApiError


class Scene:
    """A letter for each second: the extender Works, or is down while our kube-scheduler Leads, is
    a Standby, or the API is Unreachable.
    """

    def __init__(self):
        self.now, self.letter, self.lease_reads = 0, "", 0
        self.outage = Outage(lambda: self.letter == "W", self.leads, 4, lambda: self.now)

    def leads(self):
        self.lease_reads += 1
        if self.letter == "U":
            raise ApiError(0, "no answer")
        return self.letter == "L"

    def play(self, letters):
        """An x for each second in which gates are lifted."""
        marks = ""
        for letter in letters:
            self.now, self.letter = self.now + 1, letter
            marks += "x" if self.outage.calls_for_lifting() else "."
        return marks


@pytest.mark.parametrize(
    ("seconds", "lifted"),
    [
        pytest.param("WLLLLLWW", "....xx..", id="a crash"),
        pytest.param("LLLWWWLLLW", "..........", id="restarts far apart"),
        pytest.param("LLLWLLLWLLL", ".....xx.xxx", id="a crash loop"),
        pytest.param("LLLLLLLLWWWWLLL", "...xxxxx.......", id="a long outage is forgiven too"),
        pytest.param("SSSSSSLS", "......x.", id="a broken standby takes the Lease"),
        pytest.param("SLLWW", ".....", id="a new pod takes the Lease as it starts"),
        pytest.param("UUUUUULLW", ".........", id="the API comes back"),
    ],
)
def test_when_gates_are_lifted(seconds, lifted):
    assert Scene().play(seconds) == lifted


def test_the_api_is_left_alone_while_the_extender_works():
    scene = Scene()
    scene.play("W" * 100)
    assert scene.lease_reads == 0


def test_an_unreadable_lease_is_logged_once(caplog):
    Scene().play("UUUU")
    assert caplog.messages == ["cannot read the Lease"]
