"""The `snugfit` command joins the packages' sub-commands, and gives them kubectl's habits."""

import errno
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from inspect import cleandoc
from typing import Any, NoReturn

import click

import extender.commands
import simulator.commands
from policies.core.errors import InputError, PolicyError
from snugfit.completion.commands import complete, completion
from snugfit.demo.command import demo
from snugfit.seed.command import seed
from snugfit_common.flags import where_to_write
from snugfit_common.interrupts import INTERRUPTED
from snugfit_common.wording import notice

FAILED, REFUSED = 1, 2
PIPE_CLOSED = 141  # This is the shell's exit status for SIGPIPE.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


COMMANDS = [
    *(demo, *simulator.commands.COMMANDS, *extender.commands.COMMANDS),
    *(seed, completion, complete),
]

for _command in COMMANDS:
    # Left to itself, click cuts a summary off at the end of its line.
    _command.short_help = " ".join(cleandoc(_command.help or "").partition("\n\n")[0].split())


@contextmanager
def explained() -> Iterator[None]:
    """Turn each failure that is no bug of ours into one line and an exit status."""
    try:
        yield
    except KeyboardInterrupt:
        _exit(INTERRUPTED)
    except BrokenPipeError:
        _exit(PIPE_CLOSED)  # We say nothing: a reader such as `head` has all that it wants.
    except InputError as error:
        _exit(REFUSED, str(error))
    except PolicyError as error:
        _exit(FAILED, str(error))
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        place = error.filename or "the output"
        _exit(REFUSED, f"cannot write {place}: {error.strerror}; make room, or send it elsewhere")


def _exit(status: int, message: str = "") -> NoReturn:
    if message:
        with suppress(OSError):
            notice(message)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, complain, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


class Snugfit(click.Group):
    """Each step explains its own failures. Otherwise Ctrl-C and a closed pipe would exit 1."""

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
    """Split `-o=json` into `-o json`, as kubectl does. Click would keep the `=` in the value."""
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
    """Choose which waiting pod gets which node, on a live cluster or offline."""
