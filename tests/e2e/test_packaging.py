"""The package works in clean environments, away from the checkout. pip needs its index here."""

import sys

import pytest

from tests.e2e.chart import ROOT
from tests.e2e.processes import output_of
from tests.snugfit.programs import LITTLE_PACKAGE

# Under --strict, an `ignore` with nothing to ignore is an error.
TYPED = """
import snugfit

result = snugfit.simulate(snugfit.load_workload("jobs.csv", nodes=2))
wait: float = result.summary.mean_wait
text: str = result.jobs[0]["wait"]  # type: ignore[assignment]

class Meddling(snugfit.Policy):
    def schedule(self, queue: snugfit.Queue) -> None:
        self.cluster.now = 0  # type: ignore[misc]
        self.cluster.remove_node("a")  # type: ignore[attr-defined]
"""


def pip(*arguments, cwd):
    return output_of(sys.executable, "-m", "pip", *arguments, cwd=cwd)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """Make one environment for both tests, since snugfit's dependencies are slow to install."""
    folder = tmp_path_factory.mktemp("clean")
    output_of(sys.executable, "-m", "venv", "--without-pip", ".", cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout(source, clean, tmp_path):
    if source == "wheel":
        pip("wheel", "--no-deps", ROOT, cwd=tmp_path)
        (package,) = tmp_path.glob("snugfit-*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    pip(f"--python={clean}", "uninstall", "--yes", "snugfit", cwd=tmp_path)
    pip(f"--python={clean}", "install", "--no-compile", package, cwd=tmp_path)

    assert "agreed on every pod" in output_of(clean / "bin/snugfit", "demo", cwd=tmp_path)
    assert "<svg" in (tmp_path / "snugfit-demo.html").read_text()
    assert not [*clean.glob("lib/*/site-packages/demo"), *clean.glob("lib/*/site-packages/pandas")]
    (tmp_path / "typed.py").write_text(TYPED)
    mypy = sys.executable, "-m", "mypy", "--strict", f"--python-executable={clean}/bin/python"
    output_of(*mypy, "typed.py", LITTLE_PACKAGE / "little_policies.py", cwd=tmp_path)
