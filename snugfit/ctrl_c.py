"""Ctrl-C ends the program with no traceback, at whatever moment it comes."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from snugfit_common.interrupts import INTERRUPTED


def exit_at_once() -> None:
    """Have Ctrl-C exit at once. Before and after a command, there is nothing to tidy."""
    _on_ctrl_c(lambda: os._exit(INTERRUPTED))


@contextmanager
def unwinding() -> Iterator[None]:
    """Have Ctrl-C raise, so that the command can remove its drafts and end its workers."""
    pressed = False

    def interrupt() -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def unraisable(report: "sys.UnraisableHookArgs") -> None:
        """Exit on an interrupt in a finaliser, where Python would print it and go on."""
        if isinstance(report.exc_value, KeyboardInterrupt):
            os._exit(INTERRUPTED)
        if not pressed:
            sys.__unraisablehook__(report)

    sys.unraisablehook = unraisable
    try:
        _on_ctrl_c(interrupt)
        yield
    except BaseException:
        # A library that is being imported may turn the interrupt into an error of its own.
        if pressed:
            sys.exit(INTERRUPTED)
        raise
    finally:
        exit_at_once()


def _on_ctrl_c(action: Callable[[], None]) -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # A script's background job ignores it.
        signal.signal(signal.SIGINT, lambda number, frame: action())
