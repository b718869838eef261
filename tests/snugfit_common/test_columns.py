import pytest
from hypothesis import given
from hypothesis import strategies as st

from snugfit_common.columns import escape_cell, unescape_cell


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'=1"])
def test_a_formula_becomes_text(name):
    assert escape_cell(name) == f"'{name}"


@pytest.mark.parametrize("name", ["ci/build-1", "'quoted'", "a=b", ""])
def test_other_names_are_left_alone(name):
    assert escape_cell(name) == unescape_cell(name) == name


@given(st.text("'=+-@\t a"))
def test_every_name_reads_back(name):
    assert unescape_cell(escape_cell(name)) == name
