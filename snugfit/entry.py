"""Each installed program begins here, and imports nothing until signals are taken care of."""

import sys


def main(arguments: list[str] | None = None) -> None:
    """Run the `snugfit` command. Given `arguments`, it leaves the process's signals alone."""
    if arguments is None:
        _start("snugfit", sys.argv[1:])
    else:
        from snugfit.cli import cli

        cli(arguments, prog_name="snugfit")


def kubectl_plugin() -> None:
    """Run as `kubectl-snugfit`, which kubectl starts for `kubectl snugfit`."""
    _start("kubectl snugfit", sys.argv[1:])


def kubectl_completion() -> None:
    """Run as `kubectl_complete-snugfit`, which kubectl asks to complete `kubectl snugfit`."""
    _start("kubectl snugfit", ["__complete", *sys.argv[1:]])


def _start(name: str, arguments: list[str]) -> None:
    try:
        from snugfit.sigterm import exit_on_sigterm

        exit_on_sigterm(arguments[0] if arguments else "")

        from snugfit.ctrl_c import exit_at_once, unwinding

        exit_at_once()
    except KeyboardInterrupt:
        sys.exit(130)  # `ctrl_c` would have given the same status.
    from snugfit.cli import cli

    with unwinding():
        cli(arguments, prog_name=name)
