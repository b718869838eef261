"""The docs' examples run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

from simulator.engine import simulate
from simulator.workload import JobSpec, Workload

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_example_policy_works():
    source = re.search(r"```python\n(.*?)```", (ROOT / "docs/adding-a-policy.md").read_text(), re.S)
    exec(source[1], namespace := {})
    jobs = [JobSpec(str(size), 0, 5, (size,)) for size in (6, 5, 4, 3)]

    run = simulate(Workload(("memory",), {"a": (10,)}, jobs), namespace["SmallestFirst"])
    assert run.starts == [10, 5, 0, 0]
