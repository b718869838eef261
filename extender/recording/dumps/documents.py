"""Split JSON or YAML into documents of undecoded JSON, so that an odd object is skipped alone."""

import re
from array import array
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any, ClassVar, NoReturn

import msgspec
import yaml
from yaml.composer import Composer
from yaml.constructor import SafeConstructor
from yaml.resolver import BaseResolver

from policies.core.errors import InputError

MAX_DEPTH = 100  # A pod with its managed fields, in a list, is under 20 deep.
CURE = "save it again with `kubectl get pods,nodes -A -o json`"
TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep; {CURE}"

_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # As signed bytes these are 1 and -1.
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))

MAX_ALIASED = 32 << 20  # Aliases may add so many characters to a file.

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
        # Several may follow each other.
        return msgspec.json.Decoder(msgspec.Raw).decode_lines(text)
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
        return list(_DumpLoader(bytes(text)).documents())
    except yaml.MarkedYAMLError as error:
        line, cause = error.problem_mark.line if error.problem_mark else 0, error.problem
    except yaml.reader.ReaderError as error:
        line, cause = text.count(b"\n", 0, error.position), error.reason
    except UnicodeDecodeError:  # A tag's %-escapes may be no UTF-8.
        line, cause = text.count(b"\n", 0, text.find(b"!")), "a tag is not text"
    if "nesting depth" in str(cause):  # The parser looks ahead, and may meet its own limit first.
        raise InputError(f"line {line + 1}: {TOO_DEEP}")
    raise InputError(f"line {line + 1}: not JSON or YAML ({cause}); {CURE}")


class _DumpLoader(Composer, SafeConstructor, BaseResolver):
    """This is PyYAML's loader, with the limits on depth and on aliases that it lacks.

    It parses in C but composes in Python, since the composer in C cannot be stopped at a limit.
    """

    yaml_constructors: ClassVar[dict[Any, Any]] = {}  # No tag has a constructor of its own.

    def __init__(self, text: bytes) -> None:
        for base in Composer, SafeConstructor, BaseResolver:
            base.__init__(self)
        parser = _PARSER(text)
        self.check_event, self.get_event = parser.check_event, parser.get_event
        self.peek_event = parser.peek_event
        self._path: list[Any] = []  # Each collection that is open has its key or its index here.
        self._aliased = 0
        self._extents: dict[yaml.Node, tuple[int, int]] = {}

    def documents(self) -> Iterator[msgspec.Raw]:
        while self.check_node():
            for node in _split_appended(self.get_node()):
                if (value := self.construct_document(node)) is not None:
                    yield _as_json(value)

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            self._check_alias(event)
            return super().compose_node(parent, index)
        self.anchors.pop(event.anchor, None)  # Output that was appended may use a name again.
        if isinstance(event, yaml.ScalarEvent):
            return self.compose_scalar_node(event.anchor)
        self._check_depth(1, event)
        self._path.append(index)
        node = super().compose_node(parent, index)
        self._path.pop()
        if len(self._path) == 2 and getattr(self._path[1], "value", "") == "items":
            # An item of a List takes far less memory as JSON than as nodes.
            return yaml.ScalarNode("", _as_json(self.construct_document(node)))
        return node

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return "tag:yaml.org,2002:merge" if value == "<<" and implicit[0] else ""

    def construct_scalar(self, node: Any) -> Any:
        """Keep decimals and times as text, which the schema reads exactly."""
        text = node.value
        if node.style or node.tag == "tag:yaml.org,2002:str" or isinstance(text, msgspec.Raw):
            return text
        return int(text) if _INTEGER.fullmatch(text) else _WORDS.get(text.lower(), text)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return {str(key): value for key, value in super().construct_mapping(node, deep).items()}

    def _check_alias(self, event: Any) -> None:
        node = self.anchors.get(event.anchor)
        if node is None or node.end_mark is None:
            _refuse(
                event, f"the alias *{event.anchor[:40]} has no finished anchor before it; {CURE}"
            )
        size, depth = self._extent(node)
        self._check_depth(depth, event)
        self._aliased += size
        if self._aliased > MAX_ALIASED:
            _refuse(event, f"its aliases add more than {MAX_ALIASED:,} characters; {CURE}")

    def _check_depth(self, below: int, event: Any) -> None:
        if len(self._path) + below > MAX_DEPTH:
            _refuse(event, TOO_DEEP)

    def _extent(self, node: yaml.Node) -> tuple[int, int]:
        """Return a node's size in characters and its depth, with its aliases written out."""
        if isinstance(node, yaml.ScalarNode):
            return len(node.value) + 4, 0
        if node not in self._extents:
            children = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
            sizes, depths = zip((0, 0), *map(self._extent, children), strict=True)
            self._extents[node] = 2 + sum(sizes), 1 + max(depths)
        return self._extents[node]


def _split_appended(root: Any) -> Iterator[yaml.Node]:
    """Yield each object of a document. Appended output has no `---`, so its first key repeats."""
    if not isinstance(root, yaml.MappingNode):
        yield root
        return
    pairs: list[Any] = []
    for key, value in root.value:
        if key.value in _FIRST_KEYS and any(key.value == earlier.value for earlier, _ in pairs):
            yield yaml.MappingNode(root.tag, pairs)
            pairs = []
        pairs.append((key, value))
    yield yaml.MappingNode(root.tag, pairs)


def _refuse(event: Any, cause: str) -> NoReturn:
    raise InputError(f"line {event.start_mark.line + 1}: {cause}")


def _as_json(value: Any) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(value))
