"""This reads the manual's pages, and follows one word for word.

The first line of a fenced block says what becomes of it:

    sh            Runs in order with the others of its page, in an empty folder. `make e2e` runs
                  those of `FIRST_STEPS`, and `make test` the others.
    sh install    Needs a package index. `make e2e` runs it in a fresh clone.
    sh cluster    Needs a cluster. `make e2e` runs those of the tutorial and of the upgrade.
    sh benchmark  Takes too long, so `make test` runs it on a tiny input.
    python        Runs as one program with the others of its page.
    text          Is what the block before it prints. "..." stands for any lines.
    csv NAME      Is saved under that name first.
    console       Shows a session on a cluster. It does not run.
"""

import doctest
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = [str(path.relative_to(ROOT)) for at in ("*.md", "docs/*.md") for path in ROOT.glob(at)]
PAGES.sort()
FIRST_STEPS = "README.md", "docs/tutorial.md"  # They run the demo, which is slow.


class Block(NamedTuple):
    language: str
    tag: str
    text: str


def fenced(page):
    found = re.findall(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", (ROOT / page).read_text(), re.MULTILINE)
    return [Block(*each) for each in found]


def blocks(page, language):
    return [block.text for block in fenced(page) if block.language == language]


def commands(page, tag):
    """Return each command of the page's shell blocks that have this tag, on one line."""
    text = "".join(block.text for block in fenced(page) if block[:2] == ("sh", tag))
    return re.sub(r"\\\n *", "", text).splitlines()


def follow(page, folder, env, tags=(), edit=str):
    """Run the page's examples in one shell, check what they print, and return it."""
    examples, program, program_prints = [], "", ""
    found = fenced(page)
    for block, after in zip(found, [*found[1:], None], strict=False):
        shown = after.text if after and after.language == "text" else None
        if block.language == "csv" and block.tag:
            (folder / block.tag).write_text(block.text)
        elif block.language == "python":
            program += block.text
            program_prints += shown or ""
        elif block.language == "sh" and block.tag in ("", *tags):
            examples.append((edit(block.text), shown))
    if program:
        (folder / "example.py").write_text(program)
        examples.append(("python example.py\n", program_prints))

    script = "".join(f"{{\n{text}}} > printed-{at}\n" for at, (text, _) in enumerate(examples))
    shell = ["bash", "-e", "-o", "pipefail", "-c", script]
    done = subprocess.run(shell, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    prints = [(folder / f"printed-{at}").read_text() for at in range(len(examples))]
    for (text, shown), printed in zip(examples, prints, strict=True):
        is_as_shown = doctest.OutputChecker().check_output(shown or "", printed, doctest.ELLIPSIS)
        assert shown is None or is_as_shown, f"{text}printed:\n{printed}\nand not:\n{shown}"
    return prints
