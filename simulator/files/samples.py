"""What the first rows of a column give away, before the file is read."""

from collections.abc import Callable
from contextlib import suppress
from statistics import median_low
from typing import TypeVar

from policies.core.errors import InputError
from simulator.files.cells import is_missing
from simulator.files.clock import Clock, is_epoch
from simulator.files.notation import BARE
from simulator.files.sheet import Sheet
from simulator.files.sources import Source

T = TypeVar("T")


def texts(sheet: Sheet, title: str) -> list[str]:
    """The cells that hold something."""
    return [text for text in sheet.sample(title) if not is_missing(text)]


def numbers(sheet: Sheet, title: str) -> list[float]:
    """Empty unless all are bare numbers."""
    present = texts(sheet, title)
    return list(map(float, present)) if all(map(BARE.fullmatch, present)) else []


def parsed(sheet: Sheet, source: Source, parse: Callable[[str], T]) -> list[T | None]:
    """One for each row: None where the cell is missing or is something else."""
    values: list[T | None] = []
    for text in sheet.sample(source.title):
        values.append(None)
        with suppress(InputError):
            values[-1] = None if is_missing(text) else parse(source.in_our_notation(text))
    return values


def mostly_parses(sheet: Sheet, source: Source, parse: Callable[[str], object]) -> bool:
    """A few bad cells do not make it another kind of column. They get their message later."""
    good = sum(value is not None for value in parsed(sheet, source, parse))
    return 2 * good >= len(texts(sheet, source.title))


def moments(sheet: Sheet, source: Source) -> list[int | None]:
    """Where the order of day and month is still unknown, either will do for a guess."""
    return parsed(sheet, source, lambda text: int(Clock(day_first=True).parse(text)))


def usual_date(sheet: Sheet, source: Source) -> int | None:
    """The median of a column of timestamps or epoch times. None for any other."""
    dates = [moment for moment in moments(sheet, source) if moment and is_epoch(moment)]
    return median_low(dates) if 2 * len(dates) > len(texts(sheet, source.title)) else None
