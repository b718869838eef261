"""Opens a file as people save it: gzipped or not, in a pipe or on disk, with a BOM or without."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import SEEK_END
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple, cast

from policies.core.errors import InputError

_GZIP = b"\x1f\x8b"
_MARKS = {  # The mark of UTF-32 begins with that of UTF-16, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_HEAD = 256  # Bytes, as are the rest.
_BLOCK = 1 << 20
_ANY_RATIO = 32 << 20  # So much may be unpacked whatever the ratio.
_PIPE_IN_MEMORY = 64 << 20


class SizeLimit(NamedTuple):
    most_bytes: int  # Before and after decompression.
    cure: str  # What to do about a larger file.
    most_ratio: int | None = None  # Of decompression.

    def check(self, size: int) -> None:
        if size > self.most_bytes:
            raise InputError(f"it holds more than {self.most_bytes:,} bytes; {self.cure}")

    def check_ratio(self, size: int, packed: int) -> None:
        if self.most_ratio and size > max(_ANY_RATIO, self.most_ratio * packed):
            raise InputError(
                f"it unpacks to over {self.most_ratio} times its size; if it is real, gunzip it"
            )


class Content:
    """A file's unpacked bytes, which can be read more than once."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes], limit: SizeLimit) -> None:
        self._stream, self._packed, self._limit = stream, packed, limit
        self.head = self.from_the_start().read(_HEAD)
        self.encoding = _encoding_of(self.head)

    def from_the_start(self) -> IO[bytes]:
        self._stream.seek(0)
        return self._stream

    def blocks(self) -> Iterator[bytes]:
        stream = self.from_the_start()
        while block := stream.read(_BLOCK):
            self._limit.check(stream.tell())
            self._limit.check_ratio(stream.tell(), self._packed.tell())
            yield block


@contextmanager
def content_of(file: IO[bytes], limit: SizeLimit) -> Iterator[Content]:
    """Its errors call the file "it", for the caller to name."""
    with ExitStack() as stack:
        if not file.seekable():
            pipe, file = file, stack.enter_context(SpooledTemporaryFile(_PIPE_IN_MEMORY))
            while block := pipe.read(_BLOCK):
                file.write(block)
                limit.check(file.tell())
        limit.check(file.seek(0, SEEK_END))
        file.seek(0)
        stream = file
        if file.read(len(_GZIP)) == _GZIP:
            file.seek(0)
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb")))
        try:
            yield Content(stream, file, limit)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the gzip data is damaged or cut short; copy it again") from None


def _encoding_of(head: bytes) -> str | None:
    """None if they do not tell."""
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 4:  # UTF-16 that lost its mark.
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding
