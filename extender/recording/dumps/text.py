"""Read a dump as UTF-8 within fixed limits, and drop the containers' logs in it."""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click

from extender.recording.notes import shown
from policies.core.errors import InputError
from snugfit_common.reading import UTF_8, WINDOWS_1252, Content, SizeLimit, content_of
from snugfit_common.wording import notice

MAX_BYTES = 4 << 30
MAX_RATIO = 400  # A small gzip file must not fill the memory.
HEAD = 64 << 10

_NOT_TEXT = "it is not text; unpack it, or compress it with gzip alone"
_ZIP_OR_TAR = re.compile(rb"PK\x03\x04|.{257}ustar[\0 ]", re.DOTALL)
# These are the marks of xz, bzip2, zstd and 7-Zip.
_OTHER_PACKING = re.compile(rb"\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf")

_START = re.compile(rb"\n==== START logs for (.{1,700}) ====(?=\s)")
_LONGEST_MARK = 1000  # So much waits for the next block, which may complete a mark.
# Older releases of kubectl end with this.
_FAREWELL = re.compile(rb"(?<=\n)Cluster info dumped to .*\s*\Z")


class ArchiveError(InputError):
    """The file may well hold a dump, which is ours to read once it is unpacked."""


def read_text(path: str) -> bytearray:
    """Read a file's text. Names in Kubernetes are ASCII, so a stray byte can safely be replaced."""
    limit, text = SizeLimit(MAX_BYTES, "dump one namespace to a file", MAX_RATIO), bytearray()
    with _opened(path, limit) as content:
        if (codec := _codec_of(content)) is None:
            raise InputError(_NOT_TEXT)
        parts = codecs.iterdecode(content.blocks(), codec, "replace")
        for part in without_logs(map(str.encode, parts), shown(path)):
            if b"\0" in part:
                raise InputError(_NOT_TEXT)
            text += part
    return text


def read_head(path: str) -> tuple[str | None, bool]:
    """Return the beginning of a file, or None if it is not text, and whether that is all of it."""
    with _opened(path, SizeLimit(sys.maxsize, "")) as content:
        head = content.from_the_start().read(HEAD)
        codec = _codec_of(content)
        return head.decode(codec, "replace") if codec else None, len(head) < HEAD


def _codec_of(content: Content) -> str | None:
    """kubectl never writes Windows-1252, so such a dump is UTF-8 with a stray byte."""
    return UTF_8 if content.encoding == WINDOWS_1252 else content.encoding


@contextmanager
def _opened(path: str, limit: SizeLimit) -> Iterator[Content]:
    try:
        with click.open_file(path, "rb") as file, content_of(file, limit) as content:
            head = content.from_the_start().read(512)
            if _ZIP_OR_TAR.match(head) or _OTHER_PACKING.match(head):
                raise ArchiveError(
                    "it is an archive; unpack it with `tar xf` or `unzip`, and name the folder"
                )
            yield content
    except OSError as error:
        raise InputError(
            f"cannot read it: {error.strerror}; check the name and its permissions"
        ) from None


def without_logs(blocks: Iterable[bytes], where: str) -> Iterator[bytes]:
    """Drop the logs that `kubectl cluster-info dump` prints between its lists.

    A log may hold anything, so only its own end mark ends it. Its line breaks stay.
    """
    text, end = b"", b""
    for block in blocks:
        text, at = text + block, 0
        while True:
            if end and (found := text.find(end, at)) >= 0:
                yield _line_breaks(text[at:found])
                at, end = found + len(end), b""
            elif not end and (start := _START.search(text, at)):
                yield text[at : start.start() + 1]
                at, end = start.end(), b"==== END logs for %b ====" % start[1]
            else:
                break
        done = max(at, len(text) - _LONGEST_MARK)
        yield _line_breaks(text[at:done]) if end else text[at:done]
        text = text[done:]
    if end:
        notice(f"{where}: it is cut short in a container's log, so later namespaces are missing")
    else:
        yield _FAREWELL.sub(b"", text)


def _line_breaks(log: bytes) -> bytes:
    return b"\n" * log.count(b"\n")
