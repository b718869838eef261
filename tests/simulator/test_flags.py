import pytest

from simulator.flags import parse_policies
from snugfit_common.registry import policy_names


@pytest.mark.parametrize("texts", [[], ["all"], [" ALL"], ["backfill", "all"]])
def test_all_is_every_policy(texts):
    assert parse_policies(texts) == policy_names()


def test_policies_keep_their_order_and_run_once():
    assert parse_policies(["VQS, bf-js,", "vqs"]) == ["vqs", "bf-js"]
