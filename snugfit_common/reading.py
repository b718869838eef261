"""Open a file as people save it: gzipped or not, in a pipe or on disk, in any promised encoding."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from io import SEEK_END
from math import inf
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple, cast

import charset_normalizer
from charset_normalizer.utils import identify_sig_or_bom

from policies.core.errors import InputError

UTF_8, WINDOWS_1252 = "utf_8_sig", "cp1252"  # The first drops a byte-order mark.

_GZIP = b"\x1f\x8b"
# These are the promised encodings. Without the limit, Windows-1252 is taken for other code pages.
# Latin-1 stands for it, because Python's cp1252 refuses five bytes that Windows lets pass.
_ENCODINGS = ["utf_8", "latin_1", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# The first of these that fits wins: hardly any bytes are UTF-8 by chance, and almost any UTF-16.
_PREFERRED = {"utf_8": UTF_8, "latin_1": WINDOWS_1252}
_HEAD = 256  # This and the sizes below are in bytes.
_SCORED = 32  # The library scores only the header, since rows of short names mislead it.
_BLOCK = 1 << 20
_ANY_RATIO = 32 << 20  # So much may be unpacked whatever the ratio.
_PIPE_IN_MEMORY = 64 << 20


class SizeLimit(NamedTuple):
    most_bytes: int  # It holds both before and after decompression.
    cure: str  # This tells the user what to do about a larger file.
    most_ratio: int | None = None  # A file may unpack to so many times its size.

    def check(self, size: int) -> None:
        if size > self.most_bytes:
            raise InputError(f"it holds more than {self.most_bytes:,} bytes; {self.cure}")

    def check_ratio(self, size: int, packed: int) -> None:
        if self.most_ratio and size > max(_ANY_RATIO, self.most_ratio * packed):
            raise InputError(
                f"it unpacks to over {self.most_ratio} times its size; if it is real, gunzip it"
            )


class Content:
    """This holds a file's unpacked bytes, which can be read more than once."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes], limit: SizeLimit) -> None:
        self._stream, self._packed, self._limit = stream, packed, limit
        self.head = whole = self.from_the_start().read(_HEAD)
        while not whole[-2:].isascii():  # The head may end within a character.
            whole = whole[:-4]
        self._whole_head = whole
        marked, _ = identify_sig_or_bom(self.head)
        self._marked = _PREFERRED.get(marked, marked) if marked in _ENCODINGS else None

    @cached_property
    def encoding(self) -> str | None:
        """Return the codec for the file's beginning, or None if that has none of our encodings.

        A stray byte further on, as in a container's log within a dump, has no say.
        """
        return self._marked or _encoding_of(self._whole_head)

    def encoding_throughout(self) -> str | None:
        """Return the codec for the whole file, which may take a pass through it.

        UTF-8 and Windows-1252 agree on ASCII, so only the blocks with anything else have a say.
        """
        found = self.encoding
        for number, block in enumerate(() if self._marked else self.blocks()):
            if not block.isascii():
                found = _encoding_of(self._whole_head + block if number else block)
                if found != UTF_8:
                    break
        return found

    def from_the_start(self) -> IO[bytes]:
        self._stream.seek(0)
        return self._stream

    def blocks(self) -> Iterator[bytes]:
        """Yield the bytes in blocks of whole characters, and enforce the limit."""
        stream = self.from_the_start()
        while block := bytearray(stream.read(_BLOCK)):
            # In all our encodings, a character ends where four bytes end in two ASCII ones.
            while not block[-2:].isascii() and len(block) < 2 * _BLOCK and (more := stream.read(4)):
                block += more
            self._limit.check(stream.tell())
            self._limit.check_ratio(stream.tell(), self._packed.tell())
            yield bytes(block)


@contextmanager
def content_of(file: IO[bytes], limit: SizeLimit) -> Iterator[Content]:
    """Yield an open file's content. Errors call the file "it", for the caller to name."""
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


def _encoding_of(block: bytes) -> str | None:
    readings = charset_normalizer.from_bytes(
        block,
        cp_isolation=_ENCODINGS,
        steps=1,
        chunk_size=_SCORED,
        threshold=inf,  # No reading is ruled out by its score, which is made for prose.
        preemptive_behaviour=False,
    )
    # UTF-16 that is read a byte at a time is full of NULs, and no text is.
    heads = ((reading, str(reading)[:_HEAD]) for reading in readings)
    texts = (reading for reading, head in heads if 4 * head.count("\0") <= len(head))
    names = [name for text in texts for name in text.could_be_from_charset]
    preferred = [codec for name, codec in _PREFERRED.items() if name in names]
    return next(iter(preferred + names), None)
