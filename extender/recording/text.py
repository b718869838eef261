"""A dump's bytes as UTF-8, however it was compressed and encoded, and within fixed limits."""

import codecs
import gzip
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from io import BytesIO
from itertools import chain
from os.path import getsize

import click

from policies.core.encoding import GZIP, encoding_of
from policies.core.errors import InputError

MAX_BYTES = 4 << 30  # Before and after decompression.
MAX_RATIO = 400  # Of decompression, once past `_ANY_RATIO` bytes.

_ANY_RATIO = 32 << 20
_BLOCK = 1 << 20


def read_text(path: str) -> bytearray:
    """Every name in Kubernetes is ASCII, so a stray byte elsewhere is replaced and does no harm."""
    try:
        _check_size(0 if path == "-" else getsize(path))
        with click.open_file(path, "rb") as file:
            head, blocks = _peek(_limited(iter(partial(file.read, _BLOCK), b"")))
            if head.startswith(GZIP):
                head, blocks = _peek(_limited(_unpacked(b"".join(blocks))))
            text = bytearray()
            for part in codecs.iterdecode(blocks, encoding_of(head) or "utf-8", "replace"):
                if "\0" in part:
                    raise InputError("it is not text; unpack it, or compress it with gzip alone")
                text += part.encode()
            return text
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip data is damaged or cut short; copy it again") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}; name a file of kubectl's") from None


def _peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    first = next(blocks, b"")
    return first[:256], chain([first], blocks)


def _unpacked(packed: bytes) -> Iterator[bytes]:
    source = BytesIO(packed)
    with gzip.GzipFile(fileobj=source) as file:
        while block := file.read(_BLOCK):
            if file.tell() > max(_ANY_RATIO, MAX_RATIO * source.tell()):
                raise InputError(
                    f"it unpacks to over {MAX_RATIO} times its size; if it is real, gunzip it"
                )
            yield block


def _limited(blocks: Iterable[bytes]) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        size += len(block)
        _check_size(size)
        yield block


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"it holds more than {MAX_BYTES:,} bytes; dump one namespace to a file")
