"""The `snugfit` command: it only joins the packages' sub-commands."""

import sys

import click

import extender.commands
import simulator.commands
from policies.core.errors import InputError, PolicyError
from snugfit.demo.command import demo


@click.group(
    commands=[demo, *simulator.commands.COMMANDS, *extender.commands.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="snugfit")
def cli() -> None:
    """Choose which waiting pod gets which hole, on a live cluster or offline."""


def main(arguments: list[str] | None = None) -> None:
    try:
        cli(arguments, prog_name="snugfit")
    except InputError as error:
        click.echo(f"snugfit: {error}", err=True)
        sys.exit(2)
    except PolicyError as error:
        click.echo(f"snugfit: {error}", err=True)
        sys.exit(1)
