import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snugfit_common.columns import escape_cell, unescape_cell

NAMES = st.text("'\"=+-@\t\r\n ;,|a")


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t1", " +1", "'=1", "\uff1d1"])
def test_a_name_that_looks_like_a_formula_is_escaped(name):
    assert escape_cell(name) == f"'{name}"


@pytest.mark.parametrize("name", ["ci/build-1", "'quoted'", "a=b", "a;b", "lint - fast", ""])
def test_a_name_that_is_no_formula_is_not_escaped(name):
    assert escape_cell(name) == unescape_cell(name) == name


@pytest.mark.parametrize(
    ("name", "cell"), [("a;=1+1", "a;'=1+1"), ("\t=1", "'\t'=1"), (" =1", "' '=1")]
)
def test_a_formula_after_another_separator_is_escaped(name, cell):
    assert escape_cell(name) == cell


@given(NAMES, st.sampled_from(",;\t| "))
def test_no_cell_is_a_formula_whatever_separator_is_assumed(name, separator):
    written = io.StringIO()
    csv.writer(written).writerow(["snug", escape_cell(name), "node"])
    rows = csv.reader(io.StringIO(written.getvalue(), newline=""), delimiter=separator)
    signs = "=" if separator in "| " else tuple("=+-@")

    assert not [cell for row in rows for cell in row if cell.startswith(signs)]


@given(NAMES)
def test_every_escaped_name_reads_back(name):
    assert unescape_cell(escape_cell(name)) == name
