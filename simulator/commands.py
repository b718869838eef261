"""The sub-commands of this package. Each imports its heavy parts only when it runs."""

import click

from simulator.simulate import simulate

COMMANDS: list[click.Command] = [simulate]
