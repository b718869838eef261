"""The API server stores JSON nested deeper than Python can decode, in a pod's managed fields.

One such pod must not stop every list, and nothing that we read lies that deep.
"""

import re
from typing import TypeVar

import msgspec

T = TypeVar("T")

KEPT_DEPTH = 100
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"|[\[\]{}]')


def decode_shallow(body: bytes, type_: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=type_)
    except RecursionError:
        return msgspec.json.decode(_pruned(body), type=type_)


def _pruned(body: bytes) -> bytes:
    """The same JSON, with null for whatever lies below `KEPT_DEPTH`."""
    kept, start, depth = [], 0, 0
    for token in _TOKEN.finditer(body):
        if token[0] in b"[{":
            depth += 1
            if depth == KEPT_DEPTH:
                kept += [body[start : token.start()], b"null"]
                start = len(body)
        elif token[0] in b"]}":
            if depth == KEPT_DEPTH:
                start = token.end()
            depth -= 1
    return b"".join([*kept, body[start:]])
