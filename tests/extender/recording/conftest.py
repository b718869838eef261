import pytest

from tests.extender.recording.support import Operator


@pytest.fixture
def operator(tmp_path):
    return Operator(tmp_path)
