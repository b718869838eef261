"""Declare the flags that several commands share, so that they mean the same to each."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from textwrap import fill
from typing import Any

import click

from policies.core.errors import InputError
from policies.core.options import Options
from policies.core.sizing import SIZINGS
from snugfit_common.duration import parse_duration
from snugfit_common.registry import policy_names

DEFAULT_POLICY = "snug"
LIVE_MAX_HOLD = "6h"  # `serve` has this default. docs/snug.md says when to change it.
TAKES_PARAMETERS = "Give your own its parameters as P:KEY=VALUE."

Command = Callable[..., None]

JSON = "json"
_DESTINATIONS = {"out": "--out DIR", "report": "--report FILE.html"}


def listing_policies(help: str) -> str:
    """Add the policies' names to a help text.

    The `\\b` keeps click from wrapping the lines, which it would do at a name's hyphen.
    """
    return f"\b\n{help}\n{fill(', '.join(policy_names()), 44, break_on_hyphens=False)}"


def complete_policies(context: click.Context, flag: click.Parameter, typed: str) -> list[str]:
    """Return the shell's completions for the last name of `P,P`, without those already there."""
    before, comma, last = typed.rpartition(",")
    names = [name for name in policy_names() if name not in before.split(",")]
    return [before + comma + name for name in names if name.startswith(last)]


def policy_flags(max_hold: str = "off") -> Callable[[Command], Command]:
    """Add the flags to a click command, which receives them as one argument, `options`."""

    def decorate(command: Command) -> Command:
        @click.option(
            "--size-by",
            type=click.Choice(list(SIZINGS)),
            default=Options.size_by,
            show_default=True,
            help="What makes a job large under bf-* and vqs*: its memory, its largest share of any "
            "resource, or how much it requests of what the node already uses most.",
        )
        @click.option(
            "--levels",
            metavar="J|auto",
            default=str(Options.levels),
            show_default=True,
            help="vqs* tells sizes apart down to 1/2^J of a node. auto chooses J so that under 1% "
            "of the jobs are that small.",
        )
        @click.option(
            "--stall",
            is_flag=True,
            help="Under bf-* and vqs*, let a badly packed node run empty. That helps if equal "
            "durations lock nodes into one packing, and can lengthen waits otherwise.",
        )
        @click.option(
            "--max-hold",
            metavar="TIME|off",
            default=max_hold,
            show_default=True,
            help="Start a job once room that it fits has stood unassigned this long.",
        )
        @wraps(command)
        def with_options(
            size_by: str, levels: str, stall: bool, max_hold: str, **rest: Any
        ) -> None:
            options = Options(size_by, parse_levels(levels), stall, parse_max_hold(max_hold))
            command(options=options, **rest)

        return with_options

    return decorate


def scale_up_flag(default: str) -> Callable[[Command], Command]:
    """Add `--scale-up-after` to the `options` of a command. It goes below `policy_flags`.

    `default` tells the help what happens without the flag.
    """

    def decorate(command: Command) -> Command:
        @click.option(
            "--scale-up-after",
            metavar="TIME",
            help="A job that has waited this long asks the autoscaler for a node, unless its run "
            f"can spare it.  [default: {default}]",
        )
        @wraps(command)
        def with_scale_up(options: Options, scale_up_after: str | None, **rest: Any) -> None:
            wait = parse_scale_up_after(scale_up_after)
            command(options=replace(options, scale_up_after=wait), **rest)

        return with_scale_up

    return decorate


def parse_list(texts: Iterable[str]) -> list[str]:
    """Return the items of a flag that may be repeated, and may list several with commas."""
    return [item for text in texts for item in text.replace(",", " ").split()]


def parse_levels(text: str) -> int | None:
    try:
        return None if text == "auto" else int(text)
    except ValueError:
        raise InputError(f"--levels is auto or a whole number, not {text[:40]!r}") from None


def parse_max_hold(text: str) -> int | None:
    return None if text == "off" else parse_time("--max-hold", text)


def parse_scale_up_after(text: str | None) -> int | None:
    return None if text is None else parse_time("--scale-up-after", text)


def parse_time(flag: str, text: str) -> int:
    try:
        return parse_duration(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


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
    """Name a command's flag for its results, for someone who took `-o` for it, as in a compiler."""
    flags = (_DESTINATIONS[flag.name] for flag in command.params if flag.name in _DESTINATIONS)
    return next((f"to say where the results go, use {flag}" for flag in flags), None)
