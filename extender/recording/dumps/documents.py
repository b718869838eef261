"""Splits JSON into documents, which stay undecoded so that an odd object can be skipped alone."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import yaml

from policies.core.errors import InputError

MAX_DEPTH = 100  # A pod with its managed fields, in a list, is under 20 deep.
CURE = "save it again with `kubectl get pods,nodes -A -o json`"
TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep; {CURE}"

_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # As signed bytes: in, and out.
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))

MAX_ALIASED = 32 << 20  # The characters that aliases may add to a file.

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"-?(0|[1-9]\d{0,17})", re.ASCII)
_FIRST_KEYS = ("apiVersion", "kind", "items")
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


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


def yaml_documents(text: bytearray) -> list[msgspec.Raw]:
    try:
        return [_as_json(value) for value in _Builder().documents(bytes(text))]
    except yaml.MarkedYAMLError as error:
        line, cause = error.problem_mark.line if error.problem_mark else 0, error.problem
    except yaml.reader.ReaderError as error:
        line, cause = text.count(b"\n", 0, error.position), error.reason
    except UnicodeDecodeError:  # In a tag's %-escapes.
        line, cause = text.count(b"\n", 0, text.find(b"!")), "a tag is not text"
    if "nesting depth" in str(cause):  # The parser looks ahead, and may meet its own limit first.
        raise InputError(f"line {line + 1}: {TOO_DEEP}")
    raise InputError(f"line {line + 1}: not JSON or YAML ({cause}); {CURE}")


class _Value(NamedTuple):
    value: Any
    size: int  # In characters, with its aliases written out.
    depth: int


@dataclass
class _Open:
    start: Any  # The event that began this list or mapping.
    values: list[Any] = field(default_factory=list)  # A mapping's keys and values alternate.
    size: int = 2
    depth: int = 1


class _Builder:
    """Builds values from PyYAML's events. It never recurses, and it weighs each alias."""

    def __init__(self) -> None:
        self._open: list[_Open] = []
        self._anchors: dict[str, _Value] = {}
        self._aliased = 0

    def documents(self, text: bytes) -> Iterator[Any]:
        for event in yaml.parse(text, _PARSER):
            try:
                done = self._read(event)
            except InputError as error:
                line = event.start_mark.line if event.start_mark else 0
                raise InputError(f"line {line + 1}: {error}") from None
            if done and self._begins_again(done.value):
                yield self._collection(self._open[0])
                self._open[0].values = []
            if done and self._open:
                parent = self._open[-1]
                parent.values.append(done.value)
                parent.size += done.size
                parent.depth = max(parent.depth, done.depth + 1)
            elif done and done.value is not None:
                yield done.value

    def _begins_again(self, key: Any) -> bool:
        """Output that was appended has no `---`, and its keys must not replace those before."""
        if len(self._open) != 1 or not isinstance(self._open[0].start, yaml.MappingStartEvent):
            return False
        values = self._open[0].values
        return len(values) % 2 == 0 and key in _FIRST_KEYS and key in values[::2]

    def _read(self, event: Any) -> _Value | None:
        """The value that the event completes, if any."""
        if isinstance(event, yaml.ScalarEvent):
            done = _Value(_scalar(event), len(event.value) + 4, 0)
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = self._open.pop()
            event, done = closed.start, _Value(self._collection(closed), closed.size, closed.depth)
        elif isinstance(event, yaml.AliasEvent):
            return self._alias(event.anchor or "")
        else:
            if isinstance(event, yaml.CollectionStartEvent):
                self._open.append(_Open(event))
                self._check_depth(0)
            return None
        if event.anchor:
            self._anchors[event.anchor] = done
        return done

    def _collection(self, closed: _Open) -> Any:
        if isinstance(closed.start, yaml.SequenceStartEvent):
            return closed.values
        mapping: dict[str, Any] = {}
        for key, value in zip(closed.values[::2], closed.values[1::2], strict=True):
            if key == "<<":
                for merged in value if isinstance(value, list) else [value]:
                    for name, inherited in merged.items() if isinstance(merged, dict) else ():
                        mapping.setdefault(name, inherited)
            else:
                mapping[str(key)] = value
        # An item of a List takes a tenth of the memory as JSON.
        is_item = len(self._open) == 2 and self._open[0].values[-1:] == ["items"]
        return _as_json(mapping) if is_item and not closed.start.anchor else mapping

    def _alias(self, name: str) -> _Value:
        if name not in self._anchors:
            raise InputError(f"the alias *{name[:40]} has no finished anchor before it; {CURE}")
        value = self._anchors[name]
        self._check_depth(value.depth)
        self._aliased += value.size
        if self._aliased > MAX_ALIASED:
            raise InputError(f"its aliases add more than {MAX_ALIASED:,} characters; {CURE}")
        return value

    def _check_depth(self, below: int) -> None:
        if len(self._open) + below > MAX_DEPTH:
            raise InputError(TOO_DEEP)


def _scalar(event: yaml.ScalarEvent) -> Any:
    """Decimals and times stay text, which the schema reads exactly."""
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    return int(text) if _INTEGER.fullmatch(text) else _WORDS.get(text.lower(), text)


def _as_json(value: Any) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(value))
