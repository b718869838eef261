"""`snugfit completion` prints a script, which asks the hidden `snugfit __complete`.

The latter answers as kubectl's own does, so it serves both our scripts and `kubectl snugfit`.
Click's scripts would not do: they break a word at a comma in fish, and at `=` in bash.
"""

import re
from pathlib import Path

import click
from click.shell_completion import ShellComplete

SHELLS = ("bash", "zsh", "fish")
PATHS, NO_PATHS = ":0", ":4"  # An answer's last line says whether the shell offers its files.


@click.command()
@click.argument("shell", type=click.Choice(SHELLS))
def completion(shell: str) -> None:
    """Print a script that completes commands, flags, policies and paths.

    \b
    bash, in ~/.bashrc:           source <(snugfit completion bash)
    zsh, in ~/.zshrc:             source <(snugfit completion zsh)
    fish, in its config.fish:     snugfit completion fish | source
    """
    click.echo(Path(__file__).with_name(f"snugfit.{shell}").read_text(encoding="utf-8"), nl=False)


class _Verbatim(click.Command):
    """This command takes another command's words, so none is a flag, not even `--`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.args = args
        return args


@click.command("__complete", cls=_Verbatim, hidden=True)
@click.pass_context
def complete(context: click.Context) -> None:
    """Print what the last word may become: a line for each, with a tab before its summary."""
    *before, typed = context.args or [""]
    root = context.find_root().command
    _mark_paths(root)
    offers = ShellComplete(root, {}, "snugfit", "").get_completions(before, typed)
    plain = [offer for offer in offers if offer.type == "plain"]
    for offer in plain:
        summary = (offer.help or "").strip("\b\n").partition("\n")[0].partition("  [")[0]
        click.echo(f"{offer.value}\t{summary}".rstrip())
    click.echo(NO_PATHS if plain == offers else PATHS)


def _mark_paths(root: click.Command) -> None:
    """Mark as a path each value that the help calls FILE, DIR or DUMP, and any further dumps."""
    assert isinstance(root, click.Group)
    for command in root.commands.values():
        for flag in command.params:
            is_path = flag.nargs == -1 or re.search("FILE|DIR|DUMP", flag.metavar or "")
            if is_path and flag.type is click.STRING:
                flag.type = click.Path(readable=False)
