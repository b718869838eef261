"""Turns a table's file into lines, within fixed limits."""

import io
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path

from policies.core.errors import InputError
from snugfit_common.reading import WINDOWS_1252, Content, SizeLimit, content_of
from snugfit_common.wording import notice

MAX_BYTES = 1 << 30
MAX_LINES = 20_000_000
MAX_LINE = 1 << 20  # Characters. Room for a job that lists 5,000 nodes by name.

_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"PAR1\x15": "a Parquet file; export it as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
}


def read_lines(path: Path) -> Generator[str, None, None]:
    """Each line with its ending."""
    number = 0
    try:
        for number, line in enumerate(_lines(path), 1):
            if len(line) > MAX_LINE:
                raise InputError(
                    f"{path}, line {number}: it is longer than {MAX_LINE:,} characters; "
                    "check that the file is CSV, with one row on each line"
                )
            yield line
    except UnicodeError:
        raise InputError(
            f"{path}, after line {number}: the text is damaged; save the file again as UTF-8"
        ) from None


def _lines(path: Path) -> Iterator[str]:
    limit = SizeLimit(MAX_BYTES, "use a part of it")
    try:
        with path.open("rb") as file, content_of(file, limit) as content:
            _check(content)
            encoding = content.encoding_throughout()
            if encoding is None:
                raise InputError("the text is damaged, or in a rare encoding; save it as UTF-8")
            if encoding == WINDOWS_1252:
                notice(f"{path} is not UTF-8, so it is read as Windows-1252")
            with io.TextIOWrapper(content.from_the_start(), encoding, newline="") as text:
                yield from iter(partial(text.readline, MAX_LINE + 1), "")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _check(content: Content) -> None:
    """Measure the file before any of it is parsed, so that a refusal is quick and small."""
    for signature, kind in _NOT_TEXT.items():
        if content.head.startswith(signature):
            raise InputError(f"it is {kind}")
    lines = 0
    for block in content.blocks():
        lines += max(block.count(ending) if ending in block else 0 for ending in (b"\n", b"\r"))
        if lines > MAX_LINES:
            raise InputError(f"it has more than {MAX_LINES:,} lines; use a part of it")
