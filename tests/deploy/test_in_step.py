"""The chart and the image repeat a few facts of the program. These tests need no Helm."""

import json
import re
import tomllib
from pathlib import Path

import pytest
import yaml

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
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == PROJECT["version"]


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


def test_the_image_takes_its_bounds_from_the_project():
    lines = (ROOT / "deploy/requirements.txt").read_text().splitlines()
    assert {line for line in lines if not line.startswith("#")} < set(PROJECT["dependencies"])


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


def test_both_stages_have_one_python_that_takes_older_clusters_certificates():
    """From 3.13 on, urllib3 asks for VERIFY_X509_STRICT."""
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    build, final = re.findall(r"^FROM python:3\.(\d+)", dockerfile, re.MULTILINE)
    assert int(build) == int(final) < 13
