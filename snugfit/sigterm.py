"""SIGTERM ends the program at whatever moment it comes, even as a container's first process.

The kernel drops a signal for PID 1 unless that has a handler. A pod that was deleted during our
imports would then run on until the end of its grace period.
"""

import os
import signal

SERVICES = ("serve", "gatekeeper")  # These run until they are stopped, so a stop is no failure.
TERMINATED = 143  # The shell has this exit status for SIGTERM.


def exit_on_sigterm(command: str) -> None:
    """Have SIGTERM exit at once. A command that has something to tidy later sets its own handler.

    `release` must not exit 0, or Helm would remove the scheduler while pods still wait for it.
    """
    if command in SERVICES:
        signal.signal(signal.SIGTERM, lambda number, frame: os._exit(0))
    elif os.getpid() == 1:  # Elsewhere the default is better: it does not wait for a solver's call.
        signal.signal(signal.SIGTERM, lambda number, frame: os._exit(TERMINATED))
