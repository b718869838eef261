"""The sub-commands of this package. Each imports its heavy parts only when it runs."""

import click

COMMANDS: list[click.Command] = []
