"""The extender keeps its time in nanoseconds since 1970."""

import time

_EPOCH = time.time_ns() - time.monotonic_ns()


def steady_clock() -> int:
    """Return a time that can be compared with the API's timestamps, but that never jumps."""
    return _EPOCH + time.monotonic_ns()
