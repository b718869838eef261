"""Rows from Python in place of a file. They become CSV, so that one reader checks everything."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from io import StringIO
from numbers import Integral, Real

from policies.core.errors import InputError
from snugfit_common.columns import JOB_COLUMNS, NODE_COLUMNS, CellKind, escape_cell

_MICROSECOND = timedelta(microseconds=1)
_MISSING = ("nan", "NaT", "<NA>")  # As NumPy and pandas print them.
_TEXTS = {title for title, kind in (JOB_COLUMNS | NODE_COLUMNS).items() if kind is CellKind.TEXT}


class Rows:
    def __init__(self, label: str, rows: object) -> None:
        """`rows` is dicts or named tuples, or a data frame. Messages call them `label`."""
        self._label = label
        if hasattr(rows, "to_dicts"):  # Polars.
            rows = rows.to_dicts()
        elif hasattr(rows, "to_dict") and hasattr(rows, "columns"):  # pandas.
            rows = rows.to_dict("records")
        if isinstance(rows, Mapping) or not isinstance(rows, Iterable):
            raise InputError(f"{label}: give a path, or rows such as a list of dicts")
        self._rows = [self._as_mapping(at, row) for at, row in enumerate(rows)]
        if not self._rows:
            raise InputError(f"{label}: there are no rows; give at least one")

    def __str__(self) -> str:
        return self._label

    def place(self, line: int) -> str:
        """The row that became a line, as Python counts."""
        return self._label if line == 1 else f"{self._label}[{line - 2}]"

    def lines(self) -> Iterator[str]:
        """One string for the header and for each row, whatever its cells hold."""
        titles = list(dict.fromkeys(title for row in self._rows for title in row))
        yield _line(map(str, titles))
        for row in self._rows:
            yield _line(_cell(row.get(title), title) for title in titles)

    def _as_mapping(self, at: int, row: object) -> Mapping[object, object]:
        if hasattr(row, "_asdict"):
            cells: dict[str, object] = row._asdict()
            if lost := [title for title in cells if title.startswith("_")]:
                raise InputError(
                    f"{self._label}: the column {lost[0]} has lost its title, as nvidia.com/gpu "
                    "does in `itertuples`; give the data frame itself, or dicts"
                )
            row = cells
        if not isinstance(row, Mapping):
            raise InputError(
                f"{self._label}[{at}] is of type {type(row).__name__}; "
                "give each row as a dict from column to value"
            )
        return row


def _line(cells: Iterable[str]) -> str:
    line = StringIO()
    csv.writer(line, quoting=csv.QUOTE_ALL).writerow(cells)
    return line.getvalue()


def _cell(value: object, title: object) -> str:
    if isinstance(value, str):
        # The reader takes the apostrophe off a name that has been escaped for a spreadsheet.
        return escape_cell(value) if title in _TEXTS else value
    if value is None or str(value) in _MISSING:
        return ""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{Decimal(value // _MICROSECOND).scaleb(-6):f}"
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)  # A column of whole numbers turns to floats if it has a gap.
        return str(int(number)) if number.is_integer() else f"{Decimal(repr(number)):f}"
    if isinstance(value, Iterable):
        return _cell(" ".join(map(str, value)), title)
    return str(value)
