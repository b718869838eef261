"""Where each installed program begins. It imports nothing until Ctrl-C is taken care of."""

import sys


def main(arguments: list[str] | None = None) -> None:
    """The `snugfit` command. With `arguments` it is a guest in its process, and takes no signal."""
    if arguments is None:
        _start("snugfit", sys.argv[1:])
    else:
        from snugfit.cli import cli

        cli(arguments, prog_name="snugfit")


def kubectl_plugin() -> None:
    """`kubectl-snugfit`, which kubectl runs for `kubectl snugfit`."""
    _start("kubectl snugfit", sys.argv[1:])


def kubectl_completion() -> None:
    """`kubectl_complete-snugfit`, which kubectl asks to complete what follows `kubectl snugfit`."""
    _start("kubectl snugfit", ["__complete", *sys.argv[1:]])


def _start(name: str, arguments: list[str]) -> None:
    try:
        from snugfit.ctrl_c import exit_at_once, unwinding

        exit_at_once()
    except KeyboardInterrupt:
        sys.exit(130)  # As `ctrl_c` would have.
    from snugfit.cli import cli

    with unwinding():
        cli(arguments, prog_name=name)
