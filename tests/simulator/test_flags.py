import pytest

from simulator.flags import parse_policies
from snugfit_common.registry import policy_names


@pytest.mark.parametrize("text", [None, "all", " ALL"])
def test_all_is_every_policy(text):
    assert parse_policies(text) == policy_names()


def test_policies_keep_their_order_and_run_once():
    assert parse_policies("VQS, bf-js,vqs,") == ["vqs", "bf-js"]
