"""The real kubectl runs `kubectl snugfit`. None of these tests needs a cluster."""

import json
import os
import subprocess

import pytest

from tests.e2e.build import binaries
from tests.snugfit.programs import ROOT
from tests.snugfit.shells import PATH

DAY = ROOT / "tests/released/ffa8d30/recording"


@pytest.fixture
def kubectl(tmp_path):
    def run(*arguments, status=0, piped=""):
        env = os.environ | {"PATH": PATH, "KUBECONFIG": str(tmp_path / "none")}
        command = [binaries() / "controlplane", "kubectl", *arguments]
        result = subprocess.run(command, env=env, input=piped, capture_output=True, text=True)
        assert result.returncode == status, result.stderr
        return result.stderr if status else result.stdout

    return run


def test_the_plugins_usage_lines_say_kubectl_snugfit(kubectl):
    assert kubectl("snugfit", "--help").startswith("Usage: kubectl snugfit [OPTIONS]")
    assert kubectl("snugfit", "bound", "-h").startswith("Usage: kubectl snugfit bound")
    assert "Try 'kubectl snugfit explain" in kubectl("snugfit", "explain", "--nope", status=2)


def test_flags_and_standard_input_reach_the_plugin(kubectl):
    jobs = (DAY / "jobs.csv").read_text()
    printed = kubectl("snugfit", "bound", "--jobs", "-", "--nodes", DAY, "-o=json", piped=jobs)
    assert json.loads(printed)["nodes"] == 3


@pytest.mark.parametrize(
    ("words", "offers"),
    [
        (["simu"], ["simulate", ":4"]),
        (["simulate", "--policy", "snug,bac"], ["snug,backfill", ":4"]),
        (["simulate", "--policy=bac"], ["backfill", ":4"]),
        (["simulate", ""], [":0"]),
    ],
)
def test_kubectl_completes_the_plugins_words(kubectl, words, offers):
    lines = kubectl("__complete", "snugfit", *words).splitlines()
    assert [line.partition("\t")[0] for line in lines] == offers
