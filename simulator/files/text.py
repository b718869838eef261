"""Turns a file into lines, however it was compressed and encoded, and within fixed limits."""

import codecs
import gzip
import io
import zlib
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, cast

from policies.core.encoding import GZIP, encoding_of
from policies.core.errors import InputError
from simulator.notices import notice

MAX_BYTES = 1 << 30  # After decompression.
MAX_LINES = 20_000_000
MAX_LINE = 1 << 20  # Characters. Room for a job that lists 5,000 nodes by name.

_BLOCK = 1 << 20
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
        with ExitStack() as stack:
            text = stack.enter_context(_decoded(path, _unpacked(path, stack)))
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE + 1), ""), 1):
                if len(line) > MAX_LINE:
                    raise InputError(
                        f"{path}, line {number}: it is longer than {MAX_LINE:,} characters; "
                        "check that the file is CSV, with one row on each line"
                    )
                yield line
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is damaged or cut short; copy it again") from None
    except UnicodeError:
        raise InputError(
            f"{path}, after line {number}: the text is damaged; save the file again as UTF-8"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _unpacked(path: Path, stack: ExitStack) -> IO[bytes]:
    """Measure the file before any of it is parsed, so that a refusal is quick and small."""
    stream: IO[bytes] = stack.enter_context(path.open("rb"))
    if not stream.seekable():
        pipe, stream = stream, stack.enter_context(TemporaryFile())  # noqa: SIM115
        stream.writelines(_blocks(path, pipe))
        stream.seek(0)
    if _peek(stream).startswith(GZIP):
        stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    lines = 0
    for block in _blocks(path, stream):
        lines += max(block.count(ending) if ending in block else 0 for ending in (b"\n", b"\r"))
        if lines > MAX_LINES:
            raise InputError(f"{path} has more than {MAX_LINES:,} lines; use a part of it")
    stream.seek(0)
    return stream


def _blocks(path: Path, stream: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > MAX_BYTES:
            raise InputError(f"{path} holds more than {MAX_BYTES:,} bytes; use a part of it")
        yield block


def _peek(stream: IO[bytes]) -> bytes:
    head = stream.read(256)
    stream.seek(0)
    return head


def _decoded(path: Path, stream: IO[bytes]) -> IO[str]:
    head = _peek(stream)
    for signature, kind in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {kind}")
    encoding = encoding_of(head)
    if encoding is None and not _is_utf_8(path, stream):
        notice(f"{path} is not UTF-8, so it is read as Windows-1252")
        return io.TextIOWrapper(stream, "cp1252", errors="backslashreplace", newline="")
    return io.TextIOWrapper(stream, encoding or "utf-8", newline="")


def _is_utf_8(path: Path, stream: IO[bytes]) -> bool:
    try:
        deque(codecs.iterdecode(_blocks(path, stream), "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return False
    finally:
        stream.seek(0)
    return True
