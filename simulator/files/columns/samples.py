"""Look at the first rows of a column, to make guesses before the file is read."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from policies.core.errors import InputError
from simulator.files.columns.cells import is_missing
from simulator.files.columns.sources import BARE, Source
from simulator.files.table.sheet import Sheet

T = TypeVar("T")


def texts(sheet: Sheet, title: str) -> list[str]:
    """Return the cells that hold something."""
    return [text for text in sheet.sample(title) if not is_missing(text)]


def numbers(sheet: Sheet, title: str) -> list[float]:
    """Return the cells as numbers, or an empty list unless all are bare numbers."""
    present = texts(sheet, title)
    return list(map(float, present)) if all(map(BARE.fullmatch, present)) else []


def parsed(sheet: Sheet, source: Source, parse: Callable[[str], T]) -> list[T | None]:
    """Return a value for each row, which is None where the cell is missing or unreadable."""
    values: list[T | None] = []
    for text in sheet.sample(source.title):
        values.append(None)
        with suppress(InputError):
            values[-1] = None if is_missing(text) else parse(source.in_our_notation(text))
    return values


def mostly_parses(sheet: Sheet, source: Source, parse: Callable[[str], object]) -> bool:
    """Return whether half of the cells parse. The few bad ones get their message later."""
    good = sum(value is not None for value in parsed(sheet, source, parse))
    return 2 * good >= len(texts(sheet, source.title))
