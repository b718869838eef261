"""Ctrl-C ends the program with no traceback, at whatever moment it comes."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from snugfit_common.interrupts import INTERRUPTED


def exit_at_once() -> None:
    """For the time before and after a command, when there is nothing to tidy."""
    _on_ctrl_c(lambda: os._exit(INTERRUPTED))


@contextmanager
def unwinding() -> Iterator[None]:
    """Ctrl-C raises, so that the command can remove its drafts and end its workers."""
    pressed = False

    def interrupt() -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def unraisable(report: "sys.UnraisableHookArgs") -> None:
        """In a finaliser, Python would print the interrupt and go on."""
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
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # As in a script's background job.
        signal.signal(signal.SIGINT, lambda number, frame: action())
