"""Finds the file that a folder stands for."""

import os
from pathlib import Path

from policies.core.errors import InputError
from simulator.files.google import find_parts
from snugfit_common.wording import some

_NOT_JOBS = (".", "readme", "license", "nodes.csv")


def recorded_file(folder: Path, stem: str) -> Path | None:
    return next(filter(os.path.exists, (folder / f"{stem}.csv", folder / f"{stem}.csv.gz")), None)


def jobs_in(folder: Path) -> Path:
    """The folder itself if it is Google's task_events, or a recording's jobs, or its only file."""
    try:
        if find_parts(folder):
            return folder
        if recorded := recorded_file(folder, "jobs"):
            return recorded
        files = [file for file in sorted(folder.iterdir()) if file.is_file()]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}; check the path") from None
    # Several could be runs of different days or clusters, so they are not joined.
    names = [file.name for file in files if not file.name.lower().startswith(_NOT_JOBS)]
    if len(names) == 1:
        return folder / names[0]
    several = f", but several other files, {some(names)}" if names else ""
    raise InputError(
        f"{folder} is a folder with no jobs.csv and no part-*.csv.gz{several}; name a jobs file, "
        "a folder that `snugfit record` wrote, or the task_events of Google's 2011 trace"
    )
