"""Splits JSON into documents, which stay undecoded so that an odd object can be skipped alone."""

import re
from array import array
from itertools import accumulate

import msgspec

from policies.core.errors import InputError

MAX_DEPTH = 100  # A pod with its managed fields, in a list, is under 20 deep.
CURE = "save it again with `kubectl get pods,nodes -A -o json`"
TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep; {CURE}"

_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # As signed bytes: in, and out.
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def is_json(text: bytearray) -> bool:
    return bool(re.match(rb"\s*[\[{]", text))


def json_documents(text: bytearray) -> list[msgspec.Raw]:
    if _depth(text) > MAX_DEPTH:
        raise InputError(TOO_DEEP)
    try:
        return msgspec.json.Decoder(msgspec.Raw).decode_lines(text)  # One, or several in a row.
    except msgspec.DecodeError as error:
        at = re.search(r"malformed: (.*) \(byte (\d+)\)", str(error))
        cause, offset = (at[1], int(at[2])) if at else ("it is cut short", len(text))
        line = text.count(b"\n", 0, offset) + 1
        raise InputError(f"line {line}: not JSON ({cause}); {CURE}") from None


def _depth(text: bytearray) -> int:
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_STEPS, _NOT_STRUCTURE)
    brackets = re.sub(rb'"[^"]*"?', b"", marks.replace(b'""', b""))  # Most strings hold none.
    return max(accumulate(array("b", brackets)), default=0)
