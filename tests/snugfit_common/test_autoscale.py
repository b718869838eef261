"""The value of `--autoscale` is read and written."""

import pytest

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.autoscale import format_autoscale, parse_autoscale


@pytest.mark.parametrize(
    ("text", "most", "seconds"),
    [
        ("max=80", 80, (90, 600, 0)),
        ("max=80,boot=45s,idle=1m", 80, (45, 60, 0)),
        (" delay=3m, IDLE = 0 ,max=100000,boot=1m30.5s,", 100_000, (90.5, 0, 180)),
    ],
)
def test_keys_come_in_any_order_and_are_written_so_that_they_read_back(text, most, seconds):
    flag = parse_autoscale(text)

    assert flag == (most, *(each * SECOND for each in seconds))
    assert parse_autoscale(format_autoscale(flag)) == flag


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("80", "'80' is not KEY=VALUE"),
        ("boot=90s", "needs max"),
        ("max=8,max=9", "has max twice"),
        ("max=8,warm=1m", "no key 'warm'; use max, boot, idle or delay"),
        ("min=2,max=8", "--nodes gives the fewest"),
        ("max=0", "a count from 1 to 100,000, not '0'"),
        ("max=100001", "a count from 1 to 100,000"),
        ("max=2.5", "a count from 1 to 100,000"),
        ("max=" + "9" * 5000, "a count from 1 to 100,000"),
        ("max=8,idle=-1m", "--autoscale idle: '-1m' is negative"),
        ("max=8,boot=", "--autoscale boot: it is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_value_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_autoscale(text)
