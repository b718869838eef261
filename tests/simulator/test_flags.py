import pytest

from simulator.flags import parse_policies
from snugfit_common.registry import policy_names


@pytest.mark.parametrize("texts", [[], ["all"], [" ALL"], ["backfill", "all"]])
def test_the_policy_flag_takes_all_for_every_policy(texts):
    assert parse_policies(texts) == policy_names()


def test_named_policies_keep_their_order_and_count_once():
    assert parse_policies(["VQS, bf-js,", "vqs"]) == ["vqs", "bf-js"]
