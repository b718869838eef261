import pytest
from hypothesis import given
from hypothesis import strategies as st

from snugfit_common.columns import escape_cell, unescape_cell


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'=1"])
def test_a_name_that_looks_like_a_formula_is_escaped(name):
    assert escape_cell(name) == f"'{name}"


@pytest.mark.parametrize("name", ["ci/build-1", "'quoted'", "a=b", ""])
def test_a_name_that_is_no_formula_is_not_escaped(name):
    assert escape_cell(name) == unescape_cell(name) == name


@given(st.text("'=+-@\t a"))
def test_every_escaped_name_reads_back(name):
    assert unescape_cell(escape_cell(name)) == name
