"""Python has no private fields, so these tests hold the rule that state has one writer.

The search does not know types. It counts every write to a field of the guarded name, whatever the
variable is called, unless the object is plainly of another class. If it takes such an object for
the guarded one, annotate the variable, or add it to the row's `others`.
"""

import ast
import re
from pathlib import Path
from typing import NamedTuple

import pytest

from extender.scheduling.pending_pod import TRANSITIONS

ROOT = Path(__file__).parent.parent
PACKAGES = "snugfit", "snugfit_common", "policies", "extender", "simulator"
CHANGERS = {
    "add", "append", "clear", "discard", "extend", "insert", "pop", "popitem", "remove", "reverse",
    "setdefault", "sort", "update",
}  # fmt: skip


class Owner(NamedTuple):
    """Only `file` and `callers` may write the fields of the class `name`."""

    file: str
    name: str
    fields: tuple[str, ...] = ()  # If none are named, all of them are guarded.
    methods: tuple[str, ...] = ()  # Only `file` and `callers` may use these.
    callers: tuple[str, ...] = ()
    seen_by: tuple[str, ...] = PACKAGES  # No other package can reach such an object.
    others: tuple[str, ...] = ()  # Variables and fields of these names hold other classes.


OWNERS = [
    Owner(
        "policies/core/cluster.py",
        "Cluster",
        others=("api", "_dump", "group", "stay", "tally", "template", "timeline"),
    ),
    Owner(
        "extender/scheduling/pending_pod.py",
        "PendingPod",
        fields=("state", "job", "submitted", "node", "assigned_at", "passed_at"),
        methods=tuple(TRANSITIONS),
        callers=("extender/scheduling/cycle.py",),
        seen_by=("snugfit", "extender"),
        others=("facts", "life", "nodes", "pods", "state", "cluster"),
    ),
    Owner(
        "extender/scheduling/pending_pod.py",
        "PendingPod",
        fields=("wake_mark", "woken"),
        callers=("extender/scheduling/wakeups.py",),
        seen_by=("snugfit", "extender"),
    ),
    Owner(
        "extender/scheduling/pending_pod.py",
        "PendingPod",
        fields=("ground",),
        callers=("extender/scheduling/signalling.py",),
        seen_by=("snugfit", "extender"),
    ),
    Owner(
        "extender/scheduling/outbox.py",
        "Outbox",
        fields=("_wanted",),
        methods=("put",),
        callers=("extender/scheduling/wakeups.py",),
        seen_by=("extender/scheduling", "extender/serve", "extender/status"),
    ),
    Owner(
        "extender/scheduling/outbox.py",
        "Outbox",
        fields=("evictions",),
        methods=("ask_for",),
        callers=("extender/scheduling/preemption/gangs.py",),
        seen_by=("extender/scheduling", "extender/serve", "extender/status"),
    ),
    Owner(
        "policies/core/groups/group.py",
        "Group",
        fields=("stage", "headcount", "gathered"),
        seen_by=("policies", "extender/scheduling", "extender/status", "simulator"),
    ),
]


def members_of(owner):
    """Return the names of the class's fields, and those of its methods."""
    tree = ast.parse((ROOT / owner.file).read_text())
    (body,) = (n for n in tree.body if isinstance(n, ast.ClassDef) and n.name == owner.name)
    fields = {n.target.id for n in body.body if isinstance(n, ast.AnnAssign)}
    for node in ast.walk(body):
        match node:
            case ast.Attribute(ast.Name("self"), field, ast.Store()):
                fields.add(field)
    return fields, {n.name for n in body.body if isinstance(n, ast.FunctionDef)}


def written(node):
    """Return what a node assigns, deletes or changes the content of, or else None."""
    match node:
        case ast.Attribute(ctx=ast.Store() | ast.Del()):
            return node
        case ast.Subscript(target, ctx=ast.Store() | ast.Del()):
            return target
        case ast.Call(ast.Attribute(target, method)) if method in CHANGERS:
            return target
        case ast.Call(ast.Name("setattr" | "delattr"), [holder, ast.Constant(field), *_]):
            return ast.Attribute(holder, field)
    return None


def meanings(scope):
    """Return, for each variable, every annotation and value that a function gives it.

    An annotation is given as a call of its class, and a value that cannot be told as None.
    """
    found = {}

    def note(target, value):
        match target, value:
            case ast.Name(name), _:
                found.setdefault(name, []).append(value)
            case ast.Tuple(targets), ast.Tuple(values) if len(targets) == len(values):
                for pair in zip(targets, values, strict=True):
                    note(*pair)
            case ast.Tuple(targets), _:
                for each in targets:
                    note(each, None)

    for node in ast.walk(scope):
        match node:
            case ast.arg(name, annotation):
                note(ast.Name(name), annotation and ast.Call(annotation, [], []))
            case ast.AnnAssign(target, annotation, value):
                note(target, value if is_field(value) else ast.Call(annotation, [], []))
            case ast.Assign(targets, value):
                for target in targets:
                    note(target, value)
            case ast.NamedExpr(target, value):
                note(target, value)
            case ast.For(target) | ast.comprehension(target) | ast.withitem(_, target):
                note(target, None)
    return found


def is_field(node):
    return isinstance(node, ast.Attribute)


def scopes(tree):
    """Yield each statement at the top of a file or of a class, with that class's bases."""
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield from ((each, [*map(ast.unparse, node.bases)]) for each in node.body)
        else:
            yield node, []


def trespasses(source, owner):
    """Return each write to a guarded field, and each use of a guarded method, with its line."""
    found = []
    for scope, bases in scopes(ast.parse(source)):
        known = meanings(scope)
        for node in ast.walk(scope):
            target = written(node)
            # After `nodes = cluster.nodes`, a change to `nodes` is a write to that field.
            targets = known.get(target.id, []) if isinstance(target, ast.Name) else [target]
            touched = [each for each in targets if is_field(each) and each.attr in owner.fields]
            touched += [node] if is_field(node) and node.attr in owner.methods else []
            found += [
                f"{node.lineno}: {ast.unparse(each)}"
                for each in touched
                if may_be(owner, each.value, known, bases)
            ]
    return found


def may_be(owner, holder, known, bases):
    """Say whether an expression could be an object of the owner's class."""

    def is_another_class(meaning):
        text = ast.unparse(meaning.func) if isinstance(meaning, ast.Call) else ""
        words = set(re.findall(r"\w+", text))
        return text[:1].isupper() and "." not in text and not {owner.name, "Any"} & words

    match holder:
        case ast.Name("self"):
            return owner.name in bases
        case ast.Name(name) | ast.Attribute(_, name) if name in owner.others:
            return False
        case ast.Name(name) if name in known:
            return not all(map(is_another_class, known[name]))
    return True


@pytest.mark.parametrize("owner", OWNERS, ids=lambda owner: owner.name)
def test_guarded_fields_are_written_only_by_their_owners(owner):
    fields, methods = members_of(owner)
    assert fields
    assert fields >= set(owner.fields)
    assert methods >= set(owner.methods)

    found = []
    for path in (path for package in owner.seen_by for path in (ROOT / package).rglob("*.py")):
        file = path.relative_to(ROOT).as_posix()
        if file not in (owner.file, *owner.callers):
            guarded = owner._replace(fields=owner.fields or fields)
            lines = trespasses(path.read_text(), guarded)
            found += [f"{file}:{line}" for line in lines]
    assert not found, "\n".join(found)


EXAMPLE = Owner("", "Cluster", fields=("now",), methods=("advance",), others=("clock",))


@pytest.mark.parametrize(
    "source",
    [
        "self.cluster.now = 1",
        "cluster.now |= 1",
        "a, cluster.now = b",
        "cluster.now.clear()",
        "del cluster.now[0]",
        "other.now = 1",
        "self._by_name[name].now = 1",
        "find().now = 1",
        "setattr(other, 'now', 1)",
        "for each in clusters: each.now = 1",
        "def f(c: Cluster | None): c.now = 1",
        "def f(c: Any): c.now = 1",
        "def f(c: Clock):\n c = find()\n c.now = 1",
        "def f(c):\n times = c.now\n times.clear()",
        "def f(c):\n times, _ = c.now, 1\n times[0] = 1",
        "class Mine(Cluster):\n def f(self): self.now = 1",
        "other.advance()",
        "later(other.advance)",
    ],
)
def test_the_search_finds_a_write_through_any_name(source):
    assert len(trespasses(source, EXAMPLE)) == 1


@pytest.mark.parametrize(
    "source",
    [
        "then = cluster.now",
        "cluster.unguarded = 1",
        "self.clock.now = 1",
        "def f(c):\n now = c.now\n now += 1",
        "def f(c: Clock): c.now = 1",
        "def f():\n c = Clock()\n c.advance()",
        "class Clock:\n def f(self): self.now = 1",
    ],
)
def test_the_search_passes_reads_and_the_fields_of_other_classes(source):
    assert trespasses(source, EXAMPLE) == []
