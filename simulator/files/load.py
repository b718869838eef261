"""From the paths and words on a command line to a workload."""

from pathlib import Path

from simulator.files.column_flag import parse_columns
from simulator.files.jobs import read_jobs
from simulator.files.join import join
from simulator.files.listing import SIZE, report_skipped
from simulator.files.nodes import read_nodes
from simulator.files.rows import Rows
from simulator.files.wide_jobs import as_gangs
from simulator.workload import Workload


def load_workload(
    jobs: Path | Rows,
    nodes: str | Path | Rows,
    capacity: str | None = None,
    columns: str | None = None,
) -> Workload:
    """`nodes` as text is a count or a path, as `--nodes` takes it. `columns` is `--column`."""
    listed = read_jobs(jobs, parse_columns(columns) if columns else {})
    report_skipped(jobs, listed)
    wanted = None if SIZE in listed.amounts else list(listed.amounts)
    pool = read_nodes(nodes, capacity, wanted)
    return join(as_gangs(listed, pool) if listed.spans_nodes else listed, pool)
