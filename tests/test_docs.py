"""The manual's examples run, its links lead somewhere, and it agrees with the code and itself."""

import os
import re
import shlex
from importlib.metadata import version
from itertools import takewhile

import pytest

import snugfit
from extender.scheduling.pending_pod import TRANSITIONS
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from snugfit.cli import cli
from tests.manual import FIRST_STEPS, PAGES, ROOT, blocks, commands, fenced, follow
from tests.snugfit.shells import PATH

ENV = os.environ | {"PATH": PATH}
WITH_EXAMPLES = [page for page in PAGES if commands(page, "") or blocks(page, "python")]
PACKAGES = "snugfit", "snugfit_common", "policies", "extender", "simulator"
OTHER_PAGES = "benchmarks/README.md", "benchmarks/studies.md", "tests/released/README.md"
NOT_PROGRAMS = "text", "csv", "yaml", "toml", "dockerfile", "promql", "mermaid"
NEEDS_A_CLUSTER = (
    r"kubectl|helm|docker|sacct|benchmarks\.(speed|live_waits)|snugfit (record|seed|serve|release)"
)


def sections(page):
    """Return the text under each heading, by its anchor."""
    prose = re.sub(r"```.*?```", "", (ROOT / page).read_text(), flags=re.DOTALL)
    _, *parts = re.split(r"^#+ (.*)", prose, flags=re.MULTILINE)
    anchors = (re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in parts[::2])
    return dict(zip(anchors, parts[1::2], strict=True))


def links(page):
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text())


@pytest.mark.parametrize("page", [*PAGES, *OTHER_PAGES])
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in links(page):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        assert not anchor or anchor in sections(target), f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {path for path, _ in links("README.md")} == {"README.md"}


def broken_references(text):
    """Return the text's mentions of a page, or of a page's heading, that does not exist."""
    mentions = re.findall(r"\b(docs/[\w-]+\.md|CONTRIBUTING\.md|SECURITY\.md)(?:#([\w-]+))?", text)
    return [
        (page, anchor)
        for page, anchor in mentions
        if page not in PAGES or (anchor and anchor not in sections(page))
    ]


@pytest.mark.parametrize("folder", [*PACKAGES, "benchmarks", "deploy"])
def test_the_code_and_the_chart_name_only_pages_and_headings_that_exist(folder):
    files = [path for path in (ROOT / folder).rglob("*") if path.is_file()]
    texts = {path: path.read_text(errors="replace") for path in files if path.suffix != ".pyc"}
    assert texts
    for path, text in texts.items():
        assert broken_references(text) == [], path


def test_a_mention_of_a_missing_page_or_heading_is_caught():
    text = "See docs/chart.md#rights, docs/chart.md#wrongs and docs/nothing.md."
    assert broken_references(text) == [("docs/chart.md", "wrongs"), ("docs/nothing.md", "")]


@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page not in FIRST_STEPS])
def test_a_pages_examples_run_and_print_what_it_shows(page, tmp_path):
    assert follow(page, tmp_path, ENV)


@pytest.mark.parametrize(
    "example",
    [
        "```sh\nfalse\ntrue\n```\n",
        "```sh\necho one\n```\n```text\ntwo\n```\n",
        "```python\nprint(1)\n```\n```text\n2\n```\n",
    ],
)
def test_a_wrong_example_is_caught(example, tmp_path):
    (tmp_path / "page.md").write_text(example)
    with pytest.raises(AssertionError):
        follow(tmp_path / "page.md", tmp_path, ENV)


@pytest.mark.parametrize("page", PAGES)
def test_no_example_escapes_the_tests(page):
    assert (ROOT / page).read_text().count("```") == 2 * len(fenced(page))
    for language, tag, text in fenced(page):
        assert language in ("sh", "python", *NOT_PROGRAMS) or "$ snugfit explain" in text, text
        assert language != "sh" or tag in ("", "install", "cluster", "benchmark"), text
        assert tag != "cluster" or re.search(NEEDS_A_CLUSTER, text), text
        assert tag != "install" or page in (*FIRST_STEPS, "docs/notebook.md"), text


def test_the_examples_for_a_cluster_use_flags_that_exist():
    lines = [line for page in PAGES for line in commands(page, "cluster")]
    ours = [shlex.split(line)[1:] for line in lines if line.startswith("snugfit ")]
    assert ours
    for name, *words in ours:
        flags = {word for word in takewhile(lambda w: w != "&&", words) if word.startswith("-")}
        assert flags <= {flag for param in cli.commands[name].params for flag in param.opts}


@pytest.mark.parametrize("page", [*PAGES, "deploy/Dockerfile", "deploy/snugfit.yaml"])
def test_a_page_names_the_image_of_this_version(page):
    tags = re.findall(r"(?:snugfit:|image\.tag=)(\d[\d.]*\d)", (ROOT / page).read_text())
    assert set(tags) <= {version("snugfit")}


def test_the_readmes_figures_are_the_bold_ones_of_the_results_in_their_order():
    prose = re.sub(r"\(http.*?\)", "", "".join(sections("README.md").values()))
    rows = re.findall(r"^\| \[.*\(docs/results.md#(.*?)\).*\| (.*) \|$", prose, re.MULTILINE)
    assert rows
    assert rows == [
        (anchor, figure)
        for anchor, text in sections("docs/results.md").items()
        for figure in re.findall(r"\*\*([\d.]+)\*\*", text)
    ]
    ratios = re.findall(r"(?<!Python )(?<!Apache-)(?<![\d.])\d+\.\d+\b(?!\.\d)", prose)
    assert ratios == [figure for _, figure in rows]


def test_the_example_policy_works():
    exec(blocks("docs/adding-a-policy.md", "python")[0], namespace := {})
    jobs = [JobSpec(str(size), 0, 5, (size,)) for size in (6, 5, 4, 3)]

    result = simulate(Workload(("memory",), {"a": (10,)}, jobs), namespace["SmallestFirst"])
    assert result.starts == [10, 5, 0, 0]


def test_the_example_with_durations_works():
    exec("\n".join(blocks("docs/adding-a-policy.md", "python")), namespace := {})
    runs = [(0, 100, "slow"), (0, 10, "quick"), (200, 100, "slow"), (200, 10, "quick")]
    jobs = [JobSpec("", at, length, (10,), template=template) for at, length, template in runs]

    result = simulate(Workload(("memory",), {"a": (10,)}, jobs), namespace["ShortestFirst"])
    assert result.starts == [0, 100, 210, 200]


def test_the_python_page_names_all_that_is_public():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in snugfit.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_the_diagram_of_a_pending_pod_is_the_codes():
    (diagram,) = blocks("docs/decision.md", "mermaid")
    assert set(re.findall(r"(\w+) --> (\w+): (\w+)", diagram)) == {
        (source, target, name)
        for name, (sources, target) in TRANSITIONS.items()
        for source in sources
    }
