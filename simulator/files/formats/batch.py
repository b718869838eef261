"""Read the logs of PBS, Torque, LSF and Grid Engine, once they have been made tables.

Each site chooses its own titles, so they are read as any export is. But a job's request is its
total over its nodes, and its id may name an array.

Dates must be in digits. `NCPUs` or `slots` is the job's total, and a count in `Nodes` makes it a
gang. Without a count, a job that is wider than a node becomes a gang of whole nodes. Tasks such as
`502[1].head`, `502-1.head` and `502.1` are one run. Grid Engine's `cpu` and `mem` are usage, and
are ignored.
"""

import re

from policies.core.amounts import CPU, MEMORY
from simulator.files.columns import samples, usual_names
from simulator.files.columns.cells import GPU
from simulator.files.columns.sources import (
    BARE,
    ELIGIBLE,
    END,
    NODE_COUNT,
    Dialect,
    Source,
    as_binary,
)
from simulator.files.columns.times import Values
from simulator.files.table.sheet import Sheet
from snugfit_common.columns import ARRIVAL, DURATION, NAME, PRIORITY, STARTED, TIME_LIMIT

# These count all the cpus of a job. A plain `cpus` may count those of each node.
_CPUS = (
    *("Resource_List.ncpus", "ncpus", "slots", "nalloc_slot", "num_processors", "processors"),
    *("processors_req", "num_cores_alloc", "num_cores_req"),
)
# Beside these, `mem` is what a job used. Grid Engine even multiplies it by the time.
_OF_USAGE = ("ru_wallclock", "maxvmem", "qname", "max_mem", "cpu_used")
# PBS and LSF write 502[1], Torque wrote 502-1.host, and Grid Engine writes 502.1.
_ARRAY_TASK = re.compile(r"(\d+)(?:\[\d+\]|-\d+(?=\.)|\.[1-9]\d*$)(\..+)?")
_WHOLE_ARRAY = re.compile(r"\d+\[\](\..+)?")
_ID = re.compile(r"\d+(\[\d*\](\..+)?|(-\d+)?\.[A-Za-z].*)")
_OF_PBS: Dialect = {
    ARRIVAL: [Source("qtime"), Source("ctime")],
    ELIGIBLE: [Source("etime")],
    STARTED: [Source("start"), Source("stime")],  # The second of each is qstat's name.
    END: [Source("end"), Source("obittime")],
    TIME_LIMIT: [Source("Resource_List.walltime")],
    MEMORY: [Source("Resource_List.mem", rewrite=as_binary)],
    NODE_COUNT: [Source("Resource_List.nodect")],
    GPU: [Source("Resource_List.ngpus")],
}


def is_log(sheet: Sheet) -> bool:
    ids = (text for title in _titles(sheet, NAME)[:1] for text in sheet.sample(title))
    return any(map(sheet.has_one, _CPUS)) or any(map(_ID.fullmatch, ids))


def dialect_of(sheet: Sheet) -> Dialect:
    dialect = dict(_OF_PBS) if sheet.has("qtime") or sheet.has(_CPUS[0]) else {}
    if not (cpus := [Source(title) for title in _CPUS if sheet.has_one(title)]):
        return dialect
    dialect[CPU] = cpus
    if any(map(sheet.has, _OF_USAGE)):
        asked = any("req" in title.lower() for title in _titles(sheet, MEMORY))
        dialect |= {PRIORITY: []} if asked else {PRIORITY: [], MEMORY: []}
        dialect |= {ARRIVAL: [Source("qsub_time")], DURATION: [Source("ru_wallclock", "s")]}
    totals = samples.parsed(sheet, cpus[0], _number)
    for title in _titles(sheet, NODE_COUNT):
        counts = samples.parsed(sheet, Source(title), _number)
        # Otherwise these are the names of nodes, or the cpus are those of each.
        if samples.numbers(sheet, title) and all(
            count <= total for count, total in zip(counts, totals, strict=True) if count and total
        ):
            dialect.setdefault(NODE_COUNT, [Source(title)])
    return dialect


def _number(text: str) -> float:
    return float(text) if BARE.fullmatch(text) else 0


def _titles(sheet: Sheet, ours: str) -> list[str]:
    return usual_names.titles_for(ours, filter(sheet.has_one, sheet.titles))


def no_jobs(values: Values) -> list[str]:
    """Mark the rows such as `502[]`, which last from an array's first start to its last end."""
    names = values.get(NAME, ())
    return ["row{s} for a whole array" * bool(_WHOLE_ARRAY.fullmatch(n or "")) for n in names]


def arrays_of(names: list[str]) -> list[str | None] | None:
    """Return the array of each job, or None if there are no arrays."""
    arrays = [
        task[1] + (task[2] or "") if task else None for task in map(_ARRAY_TASK.fullmatch, names)
    ]
    return arrays if any(arrays) else None
