import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import MAX_SECONDS, format_seconds, parse_duration


@pytest.mark.parametrize(
    ("text", "nanos"),
    [
        *((text, 90 * SECOND) for text in ["90", "90.", "90s", "1.5m", "9e1", "0:01:30", "90 SEC"]),
        *((text, 5400 * SECOND) for text in ["1h30m", "1h 30min", "1.5 hours", "1:30:00"]),
        *(
            (text, 93_784 * SECOND)
            for text in ["1-02:03:04", "1.02:03:04", "1 days 02:03:04", "1 day, 2:03:04"]
        ),
        *((text, 93_784 * SECOND) for text in ["1 day 02:03:04", "1d 2h 3m 4s", "P1DT2H3M4S"]),
        ("0 days 00:00:01.500000001", 1_500_000_001),
        ("P0Y0M0DT0H1M0.5S", 60_500_000_000),
        ("P1W", 604_800 * SECOND),
        ("1700000000.000000001", 1_700_000_000_000_000_001),
        ("0.30000000000000004", 300_000_000),
        ("0.29999999999999993", 300_000_000),
        ("1e-05", 10_000),
        ("1m5ms", 60_005_000_000),
        ("2d", 172_800 * SECOND),
    ],
)
def test_a_time_is_read_exactly(text, nanos):
    assert parse_duration(text) == nanos


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "not a time") for text in ["NaN", "inf", "1h30", "1:30", "1_0", "\u0664", "1mo"]),
        *((text, "not a time") for text in ["P", "PT", "P1M", "P1Y", "1-02:03"]),
        ("-1 days +23:00:00", "negative"),
        ("1e999999999", "not a time"),
        pytest.param("9" * 5000, "not a time", id="long"),
        ("", "empty"),
        ("-1", "negative"),
        ("1700000000000", "check its unit"),
    ],
)
def test_the_refusal_of_a_time_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_duration(text)


@given(st.integers(0, MAX_SECONDS * SECOND))
def test_formatted_seconds_read_back(nanos):
    assert parse_duration(format_seconds(nanos)) == nanos


@given(st.decimals(0, 10**6, places=12))
def test_a_bare_number_means_what_it_does_with_its_unit(number):
    assert parse_duration(f"{number:f}") == parse_duration(f"{number:f}s")


@given(st.text("0123456789.:+-edhmsnu ", max_size=8) | st.text())
def test_any_text_is_a_time_or_refused(text):
    with contextlib.suppress(InputError):
        assert 0 <= parse_duration(text) <= MAX_SECONDS * SECOND
