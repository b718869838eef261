"""The package in clean environments, away from the checkout. pip needs its index here.

No container engine runs, so the Dockerfile's steps are carried out in a folder instead.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.e2e.chart import ROOT, Release, Replica
from tests.e2e.processes import eventually
from tests.snugfit.programs import LITTLE_PACKAGE

DOCKERFILE = ROOT / "deploy/Dockerfile"
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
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


def run(*command, cwd, env=CLEAN):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def pip(*arguments, cwd):
    return run(sys.executable, "-m", "pip", *arguments, cwd=cwd)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """It never has more than snugfit's dependencies, which are slow enough to install once."""
    folder = tmp_path_factory.mktemp("clean")
    run(sys.executable, "-m", "venv", "--without-pip", ".", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return carry_out_dockerfile(tmp_path_factory.mktemp("image"))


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

    assert "agreed on every pod" in run(clean / "bin/snugfit", "demo", cwd=tmp_path)
    assert "<svg" in (tmp_path / "snugfit-demo.html").read_text()
    assert not [*clean.glob("lib/*/site-packages/demo"), *clean.glob("lib/*/site-packages/pandas")]
    (tmp_path / "typed.py").write_text(TYPED)
    mypy = sys.executable, "-m", "mypy", "--strict", f"--python-executable={clean}/bin/python"
    run(*mypy, "typed.py", LITTLE_PACKAGE / "little_policies.py", cwd=tmp_path)


def test_hadolint_passes_the_dockerfile():
    assert run(Path(sys.executable).with_name("hadolint"), DOCKERFILE, cwd=ROOT) == ""


@pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")
def test_the_dockerfiles_steps_give_all_that_the_chart_runs(live, image, tmp_path):
    python = image / "bin/python"
    release = Release(live)
    try:
        release.install()
        replica = Replica(release, "image", python).wait_until_ready()
        live.add_node("node", 10)
        live.create("pod", 1)
        assert live.node_of("pod") == "node"
        live.port = replica.ports[8889]
        assert "<html" in live.get("/")
        flag = f"--kubeconfig={live.plane.kubeconfig}"
        run(python.with_name("snugfit"), "release", "--wait=0", flag, cwd=tmp_path)
    finally:
        release.close()


@pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")
def test_the_chart_runs_a_policy_that_a_package_in_the_image_declares(live, image, tmp_path):
    pip(f"--python={image}", "install", "--no-deps", LITTLE_PACKAGE, cwd=tmp_path)
    release = Release(live)
    try:
        release.install(policy="little")
        Replica(release, "little", image / "bin/python").wait_until_ready()
        live.add_node("node", 10)
        live.create("blocker", 10)
        live.node_of("blocker")
        for size in (6, 5, 4, 3):
            live.queue(f"pod-{size}", size)
        live.finish("blocker")
        eventually(lambda: len(live.running()) == 2, "two pods to run")
        assert set(live.running()) == {"pod-3", "pod-4"}
    finally:
        release.close()


def carry_out_dockerfile(folder):
    """Its first stage, on what .dockerignore lets in. Gives what the second stage copies."""
    context, work, prefix = folder / "context", folder / "src", folder / "opt"
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        copy(ROOT / name, (context / name).parent)
    _, first, second = re.split(r"^FROM .*", DOCKERFILE.read_text(), flags=re.MULTILINE)
    env = CLEAN | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    installed = re.search(r"COPY --from=build (\S+) \1\n", second)[1]
    for step in first.replace("\\\n", "").strip().splitlines():
        match step.split():
            case ["COPY", source, "./"]:
                for path in context.iterdir() if source == "." else [context / source]:
                    copy(path, work)
            case ["RUN", *words]:
                run("sh", "-c", " ".join(words).replace(installed, str(prefix)), cwd=work, env=env)
            case other:
                assert other == ["WORKDIR", "/src"], f"this test cannot carry out {step}"
    return prefix


def copy(path, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
