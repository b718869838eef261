"""The columns that hint at how long a job will run.

A file may have a column of such a name that means something else, as `estimate` does in story
points. No job needs these columns, so nothing in them gets a file refused.
"""

import re
import sys
from functools import cache, lru_cache

from policies.core.errors import InputError
from simulator.files import cells
from simulator.files.sheet import Column, Sheet
from simulator.files.sources import Source
from snugfit_common.columns import ESTIMATE, NAMESPACE, TEMPLATE, TIME_LIMIT, unescape_cell
from snugfit_common.duration import parse_duration
from snugfit_common.wording import counted, notice

_NEGATIVE = re.compile(r"-\.?\d")


def _parse_template(text: str) -> str:
    return cells.parse_group(text) or ""


def _parse_namespace(text: str) -> str:
    """`na` is a namespace. If it stands for none, those jobs still share one."""
    return sys.intern(unescape_cell(text))


# The times are read as text, so that they have no say in what the file's other numbers mean.
_TEXT = Column(sys.intern, is_number=False, is_optional=True)
COLUMNS = {
    TEMPLATE: Column(_parse_template, is_number=False, is_optional=True),
    NAMESPACE: Column(_parse_namespace, is_number=False, is_optional=True),
    ESTIMATE: _TEXT,
    TIME_LIMIT: _TEXT,
}


def times_in(sheet: Sheet, source: Source, texts: list[str]) -> list[int | None] | None:
    """The times in a column that has been read as text. One notice covers all that are not."""
    title = source.title
    try:
        texts = sheet.as_numbers(texts)
    except InputError as error:
        notice(f"{error}; ignoring the column {title!r}")
        return None
    if not source.is_plain:
        texts = list(map(cache(source.in_our_notation), texts))
    times: list[int | None] = []
    unreadable, first_cause = 0, ""
    for text, line in zip(texts, sheet.lines, strict=True):
        try:
            times.append(_parse_time(text))
        except InputError as error:
            times.append(None)
            unreadable += 1
            first_cause = first_cause or f"{sheet.place(line)}: {title}: {error}"
    if unreadable:
        notice(f"{first_cause}; ignoring {counted(unreadable, 'such cell')}")
    return times


@lru_cache(maxsize=1 << 16)
def _parse_time(text: str) -> int | None:
    """Logs write 0 or -1 for a time that nobody gave."""
    if text.lower() in cells.NO_VALUE or _NEGATIVE.match(text):
        return None
    return parse_duration(text) or None
