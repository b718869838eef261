"""The sub-commands of this package. Each imports its heavy parts only when it runs."""

import click

from simulator.bound.command import bound
from simulator.reproduce.command import reproduce
from simulator.simulate import simulate
from simulator.sweep.command import sweep

COMMANDS: list[click.Command] = [simulate, bound, sweep, reproduce]
