"""Python has no private fields, so this holds the rule that state has one writer."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = "snugfit", "snugfit_common", "policies", "extender", "simulator"
CHANGERS = {"add", "append", "clear", "discard", "extend", "pop", "remove", "setdefault", "update"}
OWNERS = {
    "policies/core/cluster.py": "cluster",
    "extender/scheduling/pending_pod.py": "pending",
}


def fields_of(tree):
    stored = (n for n in ast.walk(tree) if isinstance(getattr(n, "ctx", None), ast.Store))
    return {
        n.attr for n in stored if isinstance(n, ast.Attribute) and ast.unparse(n.value) == "self"
    }


def written(tree):
    """Each `x.field` that is assigned or deleted, or whose content is changed."""
    for node in ast.walk(tree):
        target = None
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            target = node.value if isinstance(node, ast.Subscript) else node
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) in CHANGERS:
            target = node.func.value
        if isinstance(target, ast.Attribute):
            yield target


def trespasses(source, fields, holder):
    return [
        ast.unparse(target)
        for target in written(ast.parse(source))
        if target.attr in fields and re.search(rf"{holder}(\[.*\])?$", ast.unparse(target.value))
    ]


@pytest.mark.parametrize(("owner", "holder"), OWNERS.items())
def test_only_its_own_file_writes_its_fields(owner, holder):
    fields = fields_of(ast.parse((ROOT / owner).read_text()))
    assert len(fields) > 10
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        if path != ROOT / owner:
            assert trespasses(path.read_text(), fields, holder) == [], path


@pytest.mark.parametrize(
    "line",
    ["self.cluster.now = 1", "cluster.now |= 1", "a, cluster.now = b", "cluster.now.clear()"],
)
def test_the_search_finds_a_write(line):
    assert len(trespasses(line, {"now"}, "cluster")) == 1
