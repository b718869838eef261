"""kubectl's `-o json`, for every command that prints a result."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from policies.core.errors import InputError
from snugfit_common.flags import Command

JSON = "json"
_DESTINATIONS = {"out": "--out DIR", "report": "--report FILE.html"}


def output_flag(default: str) -> Callable[[Command], Command]:
    """Add `-o` and `--json` to a click command, which receives `wants_json`.

    `default` names the format that it prints without them.
    """
    formats = (default, JSON)

    def check(context: click.Context, flag: click.Parameter, text: str | None) -> str | None:
        if text is None or text.lower() in formats:
            return text and text.lower()
        cure = where_to_write(context.command) or "to save the output, add > FILE"
        raise InputError(f"-o chooses a format, {default} or {JSON}, not {text[:60]!r}; {cure}")

    def decorate(command: Command) -> Command:
        @click.option(
            "-o",
            "--output",
            metavar="|".join(formats),
            callback=check,
            shell_complete=lambda context, flag, typed: [f for f in formats if f.startswith(typed)],
            help=f"The format to print.  [default: {default}]",
        )
        @click.option("--json", "wants_json", is_flag=True, help=f"The same as -o {JSON}.")
        @wraps(command)
        def with_format(output: str | None, wants_json: bool, **rest: Any) -> None:
            if wants_json and output == default:
                raise InputError(f"--json and -o {output} ask for two formats; give one of them")
            command(wants_json=wants_json or output == JSON, **rest)

        return with_format

    return decorate


def where_to_write(command: click.Command) -> str | None:
    """For someone who took `-o` for the place of the results, as it is in a compiler."""
    flags = (_DESTINATIONS[flag.name] for flag in command.params if flag.name in _DESTINATIONS)
    return next((f"to say where the results go, use {flag}" for flag in flags), None)
