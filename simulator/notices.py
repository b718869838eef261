"""What the user should know beside the results. It goes to stderr, so that results can be piped."""

import click

from policies.core.wording import counted, some

__all__ = ["counted", "notice", "some"]


def notice(message: str) -> None:
    click.echo(f"snugfit: {message}", err=True)
