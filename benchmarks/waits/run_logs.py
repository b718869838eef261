"""These logs name their jobs' runs. benchmarks/README.md has their sources."""

import os
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.waits import logs
from benchmarks.waits.bench import BASELINE, Bench, WaitCase
from policies.core.errors import InputError
from simulator.files.load import load_workload
from simulator.runs import members_of_runs
from simulator.workload import Workload, gangs_of, unplaceable, without_jobs

# A log's pools are the fewest equal nodes at which most-allocated's mean delay is under each of
# these shares of the time that a run takes with no queue.
SHARES = 1 / 2, 1 / 4, 1 / 8
POOLS: dict[str, tuple[str, tuple[int, ...]]] = {
    "bitcoin-ci": ("cpu=16", (4, 5, 6)),
    "vllm-ci": ("amd.com/gpu=8", (7, 12, 21)),
    "iree-ci": ("cpu=16", (9, 10, 11)),
    "nf-core": ("cpu=16", (5, 6)),
    "google": ("memory=5000Mi,cpu=5", (66, 74, 80)),
    "wagap": ("memory=517018Mi,cpu=80", (19, 20, 21)),
}
LEFT_OUT = "iree-ci", "google"  # The constants for runs were chosen without these. Keep it so.


class RunLog(NamedTuple):
    name: str
    path: Path
    capacity: str
    pools: tuple[int, ...]  # Each is a number of nodes.
    jobs: int | None = None  # Only the runs that begin among so many first jobs are replayed.


def folder() -> Path | None:
    """Return the folder that SNUGFIT_RUNS names, or else `runs` beside the other logs' folder."""
    if name := os.environ.get("SNUGFIT_RUNS"):
        return Path(name)
    others = logs.folder()
    return others.parent / "runs" if others and (others.parent / "runs").is_dir() else None


def named(name: str, capacity: str | None) -> RunLog:
    """Return one of the known logs, or else a jobs file, whose pools are yet to be found."""
    if name in POOLS:
        if not (found := folder()):
            raise InputError(f"--log {name}: name the folder of {name}.csv.gz in SNUGFIT_RUNS")
        return RunLog(name, found / f"{name}.csv.gz", *POOLS[name])
    path = Path(name)
    if not path.exists():
        raise InputError(f"--log {name} is neither a file nor one of {', '.join(POOLS)}")
    if not capacity:
        raise InputError(f"--log {name} needs the --capacity of a node, such as cpu=16")
    return RunLog(path.name.removesuffix(".gz").removesuffix(".csv"), path, capacity, ())


def find_pools(bench: Bench, log: RunLog) -> tuple[int, ...]:
    """Search for the log's pools. The search assumes that more nodes never add to the delay."""
    # A small pool has no delay for the gangs that it cannot hold, but it is not enough for them.
    widest_gang = max((gang.minimum for gang in gangs_of(workload(log, 1)).values()), default=1)
    never_fit = len(unplaceable(workload(log, widest_gang)))

    def is_enough(share: float, nodes: int) -> bool:
        if len(unplaceable(workload(log, nodes))) > never_fit:
            return False
        summary = bench.summary(WaitCase((workload, log, nodes, logs.AS_LOGGED), BASELINE))
        delay = summary.run_delay
        return not delay or delay < share * (summary.run_time - delay)

    def fewest(share: float) -> int:
        enough = 1
        while not is_enough(share, enough):
            enough *= 2
        return bisect_left(range(enough), True, enough // 2 + 1, key=partial(is_enough, share))

    return tuple(sorted(set(map(fewest, SHARES))))


def workload(log: RunLog, nodes: int, clues: str = logs.AS_LOGGED) -> Workload:
    whole = _read(log, nodes)
    return replace(whole, jobs=logs.CLUES[clues](whole.jobs), recorded=None)


@lru_cache(maxsize=1)
def _read(log: RunLog, nodes: int) -> Workload:
    whole = load_workload(log.path, str(nodes), log.capacity)
    if log.jobs is None:
        return whole
    later = {at for run in members_of_runs(whole) if run[0] >= log.jobs for at in run}
    return without_jobs(whole, later)
