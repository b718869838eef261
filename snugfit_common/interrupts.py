"""Let Ctrl-C end a command cleanly, even one that starts other processes."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # The shell has this exit status for Ctrl-C.


@contextmanager
def starting_workers() -> Iterator[None]:
    """Keep Ctrl-C from the processes that are started within, and put it off for this one.

    A terminal sends it to them all. A worker cannot ignore it by itself until its imports are
    done, so it inherits a mask instead, and is left for us to end.
    """
    from multiprocessing import resource_tracker
    from threading import current_thread, main_thread

    if current_thread() is not main_thread() or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    heard = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    resource_tracker.ensure_running()  # Its start clears the mask, so it must come first.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if heard:
            signal.raise_signal(signal.SIGINT)
