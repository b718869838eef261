"""This module reads the most memory that a process has held, on Linux."""

import re
from pathlib import Path


def peak_megabytes(pid: int | str = "self") -> float:
    """Read the peak from /proc. That of `getrusage` starts at the parent's, and can hide a leak."""
    kibibytes = re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    return int(kibibytes) * 1024 / 1e6
