import pytest

from tests.extender.recording.support import Operator


@pytest.fixture
def operator(tmp_path, capsys):
    return Operator(tmp_path, capsys)
