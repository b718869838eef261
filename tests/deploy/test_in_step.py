"""The chart and the image repeat a few facts of the program. These tests need no Helm."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from extender.commands import serve
from extender.serve.app import MAX_REQUEST_BYTES
from policies.core.options import MAX_LEVELS, MIN_LEVELS
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.registry import built_in_names

ROOT = Path(__file__).parents[2]
CHART = ROOT / "deploy/helm/snugfit"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
VALUES = json.loads((CHART / "values.schema.json").read_text())["properties"]


def test_the_chart_has_the_version_of_the_program():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == PROJECT["version"]


@pytest.mark.parametrize(
    ("tag", "is_right"),
    [(f"v{PROJECT['version']}", True), (PROJECT["version"], False), ("v0.0.1", False), ("", False)],
)
def test_a_release_takes_only_the_tag_of_the_programs_version(tag, is_right):
    done = subprocess.run(["make", "check-tag", f"TAG={tag}"], cwd=ROOT, capture_output=True)
    assert (done.returncode == 0) == is_right, done.stderr


@pytest.mark.parametrize(
    ("value", "flag"),
    [("mode", "mode"), ("sizeBy", "size_by"), ("logLevel", "log_level")],
)
def test_serve_takes_every_choice_that_the_chart_offers(value, flag):
    choices = next(param.type.choices for param in serve.params if param.name == flag)
    assert set(VALUES[value]["enum"]) - {""} <= set(choices)


@pytest.mark.parametrize("name", [*built_in_names(), "someone_elses.Policy-2"])
def test_the_chart_takes_any_policys_name(name):
    assert re.fullmatch(VALUES["policy"]["pattern"], name)


def test_the_chart_bounds_levels_as_the_program_does():
    assert (VALUES["levels"]["minimum"], VALUES["levels"]["maximum"]) == (MIN_LEVELS, MAX_LEVELS)


def requirements(name):
    return re.findall(r"^\w.*", (ROOT / "deploy" / name).read_text(), re.MULTILINE)


def test_the_image_takes_its_bounds_from_the_project():
    assert set(requirements("requirements.in")) < set(PROJECT["dependencies"])


def test_the_images_pins_keep_to_the_projects_bounds():
    pins = dict(line.split("==") for line in requirements("requirements.txt"))
    for bound in map(Requirement, requirements("requirements.in")):
        assert pins[bound.name] in bound.specifier


def test_the_chart_has_the_programs_default_policy():
    assert yaml.safe_load((CHART / "values.yaml").read_text())["policy"] == DEFAULT_POLICY


def test_the_extender_can_spool_its_largest_request():
    """With no /tmp, waitress drops a large `preempt`, and kube-scheduler evicts without asking."""
    objects = yaml.safe_load_all((ROOT / "deploy/snugfit.yaml").read_text())
    (pod,) = (each["spec"]["template"]["spec"] for each in objects if each["kind"] == "Deployment")
    (mount,) = (
        each for each in pod["containers"][0]["volumeMounts"] if each["mountPath"] == "/tmp"
    )
    (volume,) = (each for each in pod["volumes"] if each["name"] == mount["name"])

    assert not mount.get("readOnly")
    assert int(volume["emptyDir"]["sizeLimit"].removesuffix("Mi")) << 20 > MAX_REQUEST_BYTES


def test_both_stages_of_the_dockerfile_have_one_base():
    """The first stage's virtual environment names the Python that made it."""
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    assert re.findall(r"^FROM (\S+)", dockerfile, re.MULTILINE) == ["${BASE}"] * 2
