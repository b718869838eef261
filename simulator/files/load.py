"""Load a workload from the paths and words on a command line."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from policies.core.amounts import PODS
from policies.core.errors import InputError
from simulator.files.columns.units import doubtful_units
from simulator.files.formats.google import parts_in, read_tasks
from simulator.files.jobs import read_jobs
from simulator.files.join import join
from simulator.files.listing import JobList, NodeList, report_skipped
from simulator.files.nodes import equal_nodes, is_count, read_nodes
from simulator.files.paths import recorded_nodes_in, recording_of, rereadable
from simulator.files.several.together import read_together
from simulator.files.table.lines import Rows
from simulator.files.wide_jobs import as_gangs
from simulator.growing import check_limit, growing
from simulator.workload import Workload, growth_in
from snugfit_common.autoscale import MAX_NODES, AutoscaleFlag
from snugfit_common.columns import SIZE
from snugfit_common.recording import Recording
from snugfit_common.wording import notice


def load_workload(
    jobs: Path | Rows,
    nodes: str | Path | Rows,
    capacity: str | None = None,
    columns: str | None = None,
    most_nodes: int = 0,
) -> Workload:
    """Load jobs and nodes.

    As text, `nodes` is what `--nodes` takes, and `columns` is `--column`. An autoscaled pool may
    grow to `most_nodes`.
    """
    listed = read_jobs(jobs, columns)
    report_skipped(jobs, listed)
    wanted = None if SIZE in listed.amounts else list(listed.amounts)
    pool = read_nodes(nodes, capacity, wanted)
    recording = recording_of(jobs) if isinstance(jobs, Path) else None
    return _fitted(listed, pool, recording, most_nodes)


def load_several(
    paths: Sequence[Path],
    nodes: str | Path | Rows | None = None,
    capacity: str | None = None,
    columns: str | None = None,
    most_nodes: int = 0,
) -> Workload:
    """Load several recordings as one. Without `nodes`, the pool is the largest of theirs."""
    together = read_together(paths, nodes, capacity, columns, most_nodes)
    return _fitted(together.jobs, together.nodes, together.recording, most_nodes)


def load_autoscaled(
    sources: Sequence[Path | Rows],
    nodes: str | Path | Rows | None,
    capacity: str | None,
    columns: str | None,
    flag: AutoscaleFlag,
) -> Workload:
    """Load jobs onto a pool that grows. Only recordings' folders may come without `nodes`."""
    paths = [source for source in sources if isinstance(source, Path)]
    recorded = [file for path in paths if (file := recorded_nodes_in(path))]
    if (fixed := fixed_count(nodes, flag)) is not None:
        is_recorded = capacity is None and len(recorded) == len(sources)
        nodes = None if is_recorded else str(max(fixed, 1))
    if len(paths) > 1:
        workload = load_several(paths, nodes, capacity, columns, flag.most)
    else:
        pool = recorded[0] if nodes is None else nodes
        with rereadable(paths[0]) if paths else nullcontext(sources[0]) as jobs:
            workload = load_workload(jobs, pool, capacity, columns, flag.most)
    if fixed is None and nodes is None and (seen := growth_in(workload)):
        fixed = seen.fewest_nodes
        notice(
            f"the recorded pool grew and shrank, so it starts from the fewest nodes seen, {fixed:,}"
        )
    return growing(workload, flag, fixed)


def fixed_count(nodes: object, flag: AutoscaleFlag) -> int | None:
    """Return the count that an autoscaled pool starts from, if `nodes` is one."""
    if not (isinstance(nodes, str) and is_count(nodes)):
        return None
    if len(nodes) > 9 or not 0 <= int(nodes) <= MAX_NODES:
        raise InputError(f"--nodes is a file or a count from 0 to {MAX_NODES:,}, not {nodes[:40]}")
    check_limit(flag, int(nodes))
    return int(nodes)


def _fitted(
    listed: JobList, pool: NodeList, recording: Recording | None, most_nodes: int
) -> Workload:
    _drop_unstated(listed, pool)
    doubts = list(doubtful_units(listed, pool))
    for doubt in doubts:
        notice(doubt)
    workload = join(as_gangs(listed, pool, most_nodes) if listed.spans_nodes else listed, pool)
    return replace(workload, doubtful_units=doubts, recording=recording)


def _drop_unstated(jobs: JobList, nodes: NodeList) -> None:
    """Drop an export's resources that the nodes do not state, since it has all its system noted."""
    if jobs.amounts.keys() & (nodes.amounts.keys() - {PODS}):
        for resource in jobs.optional:
            if resource not in nodes.amounts and any(jobs.amounts.pop(resource, ())):
                notice(f"the nodes state no {resource}, so the jobs' {resource} is ignored")


def read_google(path: Path, servers: int) -> Workload:
    """Load Google's tasks onto equal servers, from a folder or one part, and report on them."""
    tasks = read_tasks(parts_in(path) if path.is_dir() else [path])
    report_skipped(path, tasks)
    return join(tasks, equal_nodes(servers, {}))
