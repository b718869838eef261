"""Turns each failure that is no bug of ours into one line and an exit status."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from policies.core.errors import InputError, PolicyError
from snugfit_common.interrupts import INTERRUPTED
from snugfit_common.wording import notice

FAILED, REFUSED = 1, 2
PIPE_CLOSED = 141  # The shell's exit status for SIGPIPE.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _exit(INTERRUPTED)
    except BrokenPipeError:
        _exit(PIPE_CLOSED)  # In silence: the reader, such as `head`, has all that it wants.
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
