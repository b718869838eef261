"""The extender's time, in nanoseconds since 1970."""

import time

_EPOCH = time.time_ns() - time.monotonic_ns()


def steady_clock() -> int:
    """Comparable with the API's timestamps, but it never jumps."""
    return _EPOCH + time.monotonic_ns()
