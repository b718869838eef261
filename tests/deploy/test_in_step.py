"""The chart and the image repeat a few facts of the program. These tests need no Helm."""

import json
import tomllib
from pathlib import Path

import pytest
import yaml

from extender.commands import serve
from policies.core.options import MAX_LEVELS, MIN_LEVELS

ROOT = Path(__file__).parents[2]
CHART = ROOT / "deploy/helm/snugfit"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
VALUES = json.loads((CHART / "values.schema.json").read_text())["properties"]


def test_the_chart_has_the_version_of_the_program():
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == PROJECT["version"]


@pytest.mark.parametrize(
    ("value", "flag"),
    [("policy", "policy"), ("mode", "mode"), ("sizeBy", "size_by"), ("logLevel", "log_level")],
)
def test_serve_takes_every_choice_that_the_chart_offers(value, flag):
    choices = next(param.type.choices for param in serve.params if param.name == flag)
    assert set(VALUES[value]["enum"]) - {""} <= set(choices)


def test_the_chart_bounds_levels_as_the_program_does():
    assert (VALUES["levels"]["minimum"], VALUES["levels"]["maximum"]) == (MIN_LEVELS, MAX_LEVELS)


def test_the_image_takes_its_bounds_from_the_project():
    lines = (ROOT / "deploy/requirements.txt").read_text().splitlines()
    assert {line for line in lines if not line.startswith("#")} < set(PROJECT["dependencies"])
