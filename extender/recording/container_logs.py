"""Drops the containers' logs that `kubectl cluster-info dump` prints between its lists."""

import re
from collections.abc import Iterable, Iterator

from snugfit_common.wording import notice

_START = re.compile(rb"\n==== START logs for (.{1,700}) ====(?=\s)")
_LONGEST_MARK = 1000  # So much waits for the next block, which may complete a mark.
_FAREWELL = re.compile(rb"(?<=\n)Cluster info dumped to .*\s*\Z")  # Of older releases.


def without_logs(blocks: Iterable[bytes], where: str) -> Iterator[bytes]:
    """A log may hold anything, so only its own end mark ends it. Its line breaks stay."""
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
