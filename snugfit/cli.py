"""The `snugfit` command: it joins the packages' sub-commands, and gives them kubectl's habits."""

import re
from inspect import cleandoc
from typing import Any

import click

import extender.commands
import simulator.commands
from snugfit.completion.commands import complete, completion
from snugfit.demo.command import demo
from snugfit.failures import explained
from snugfit_common.flags import where_to_write

COMMANDS = [demo, *simulator.commands.COMMANDS, *extender.commands.COMMANDS, completion, complete]

for _command in COMMANDS:
    # Left to itself, click cuts a summary off at the end of its line.
    _command.short_help = " ".join(cleandoc(_command.help or "").partition("\n\n")[0].split())


class Snugfit(click.Group):
    """Each step explains its own failures, or click would call Ctrl-C and a closed pipe exit 1."""

    def main(self, *arguments: Any, **settings: Any) -> Any:
        with explained():
            return super().main(*arguments, **settings)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with explained():
            return super().parse_args(ctx, args if complete.name in args[:1] else _split(args))

    def invoke(self, ctx: click.Context) -> Any:
        with explained():
            try:
                return super().invoke(ctx)
            except click.NoSuchOption as error:
                cure = error.ctx and where_to_write(error.ctx.command)
                if cure and error.option_name in ("-o", "--output"):
                    message = f"there is no {error.option_name} here; {cure}"
                    raise click.UsageError(message, error.ctx) from None
                raise


def _split(words: list[str]) -> list[str]:
    """kubectl reads `-o=json` as `-o json`, where click would keep the `=` in the value."""
    split = []
    for word in words:
        split += word.split("=", 1) if re.match("-[a-z]=", word) else [word]
    return split


@click.group(
    cls=Snugfit,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="snugfit")
def cli() -> None:
    """Choose which waiting pod gets which hole, on a live cluster or offline."""
