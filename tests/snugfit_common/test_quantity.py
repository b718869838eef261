import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from policies.core.errors import InputError
from snugfit_common.quantity import MAX_AMOUNT, NANO, format_amount, parse_amount, parse_nanos


@pytest.mark.parametrize(
    ("resource", "text", "amount"),
    [
        ("memory", "1.5Gi", 1_610_612_736),
        ("memory", "129M", 129_000_000),
        ("memory", "129e6", 129_000_000),
        ("memory", "1E", 10**18),
        ("memory", "1E3", 1000),
        ("memory", "9007199254740993", 2**53 + 1),  # No float holds this.
        ("memory", "1500m", 2),
        ("cpu", "0.1", 100),
        ("cpu", ".5", 500),
        ("cpu", "+2.", 2000),
        ("cpu", "1n", 1),
        ("cpu", "1e-30", 1),
        ("nvidia.com/gpu", "0", 0),
    ],
)
def test_a_quantity_is_exact_and_rounded_up(resource, text, amount):
    assert parse_amount(resource, text) == amount


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "not a Kubernetes") for text in ["", "4GB", "1K", "NaN", "Gi", "1_0", "\u0664"]),
        ("4\n", "not a Kubernetes"),
        ("-1", "negative"),
        ("8Ei", "more than Kubernetes can count"),
        ("1e999999999", "exponent"),
        ("1e-999999999", "exponent"),
        ("9" * 65, "at most 64 characters"),
    ],
)
def test_the_refusal_of_a_quantity_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_nanos(text)


@given(st.sampled_from(["memory", "cpu", "pods"]), st.integers(0, 8191), st.integers(0, 50))
def test_a_formatted_amount_reads_back(resource, digits, shift):
    assert parse_amount(resource, format_amount(resource, digits << shift)) == digits << shift


@given(st.text("0123456789.+-eEKMGimnu ", max_size=8) | st.text())
def test_any_text_is_an_amount_or_refused(text):
    with contextlib.suppress(InputError):
        assert 0 <= parse_nanos(text) <= MAX_AMOUNT * NANO
