"""Read an export of Slurm's database: its table of jobs, or a table that was made from it.

Its columns hold what `sacct` prints, under other titles and in rawer forms.

`tres_alloc` gives the request, or else `tres_req`, or else `cpus_req` and `mem_req`. That memory is
in Mi for each node, or for each cpu if its top bit is set. Beside `nodes_req`, or with
`--column memory=mem_req:Mi`, it is the job's total. Each site has its own number for GPUs, such as
`1001=`, so the user must write `gres/gpu=` in its place.
"""

import re
from collections.abc import Collection
from functools import partial
from itertools import repeat

from policies.core.amounts import CPU, MEMORY
from policies.core.errors import InputError
from simulator.files.columns import cells, header, samples, times
from simulator.files.columns.job_table import JobTable, read_table
from simulator.files.columns.layout import layout_of
from simulator.files.columns.sources import BARE, NODE_COUNT, Dialect, Layout, Source
from simulator.files.formats import slurm
from simulator.files.table.sheet import Column, Sheet
from snugfit_common.columns import DURATION, NAME, NAMESPACE, PRIORITY, RUN, SIZE, TIME_LIMIT
from snugfit_common.units import MI
from snugfit_common.wording import notice

_TITLES = {  # These are the titles for each of sacct's.
    "State": ("state",),
    "ReqMem": ("mem_req",),
    "AllocTRES": ("tres_alloc",),
    "ReqTRES": ("tres_req",),
    "AllocCPUS": ("cpus_alloc", "processors_used"),
    "ReqCPUS": ("cpus_req", "processors_req"),
    "AllocNodes": ("nodes_alloc", "nodes_used"),
    "ReqNodes": ("nodes_req",),
}
_ONLY_SLURMS = ("id_job", "job_db_inx", "tres_alloc", "tres_req")
_BESIDE_MEMORY = ("cpus_req", "processors_req", "nodes_req", "nodes_alloc")
_AS_TOTAL = "mem_req:Mi"
_ARRAY = "id_array_job"
_NO_VALUES = ("4294967294", "4294967295")  # Slurm has these for "not set" and "infinite".
# The top bit of `mem_req` says that it is for each cpu. It had 32 bits before Slurm 17.02.
_PER_CPU_BITS = (1 << 63, 1 << 31)
_MOST_MEBIBYTES = 1 << 22  # No cpu has 4Ti to itself.
_STATES = {"0": "PENDING", "1": "RUNNING", "2": "SUSPENDED", "4": "CANCELLED"}
_SITES_OWN = re.compile(r"(?:^|,)(1\d{3})=[1-9]")


def _limit(text: str) -> str:
    return "" if text.removesuffix(".0") in _NO_VALUES or text.lower() == "unlimited" else text


_DIALECT: Dialect = {
    NAME: [Source("id_job")],
    NAMESPACE: [Source("user"), Source("id_user")],
    TIME_LIMIT: [Source("timelimit", "min", _limit), Source("wallclock_req", "s")],
    PRIORITY: [],  # Slurm's grows as a job waits, and it is not a class.
}


def is_export(sheet: Sheet) -> bool:
    if any(map(sheet.has, _ONLY_SLURMS)):
        return True
    if not (sheet.has_one("mem_req") and any(map(sheet.has, _BESIDE_MEMORY))):
        return False
    # Anybody may have these titles, but Slurm has neither Kubernetes' units nor a count of bytes.
    texts = samples.texts(sheet, "mem_req")
    numbers = samples.numbers(sheet, "mem_req")
    in_bytes = [n for n in numbers if 16 * _MOST_MEBIBYTES <= n < 1 << 62 and not _per_cpu(int(n))]
    return not in_bytes and not any(text.endswith(("i", "B")) for text in texts)


def read_jobs(sheet: Sheet, stated: dict[str, str]) -> tuple[Layout, JobTable]:
    """Read a job from each row, by Slurm's rules. `stated` is what `--column` says."""
    # The table's own `mem_req` is for each node. `nodes_req` comes from sacct, which has totals.
    per = "" if sheet.has("nodes_req") else slurm.PER_NODE
    has_tres = sheet.has("tres_alloc") or sheet.has("tres_req")
    if stated.get(MEMORY) == _AS_TOTAL and sheet.has("mem_req") and not has_tres:
        per, stated = "", {ours: theirs for ours, theirs in stated.items() if ours != MEMORY}
    more = _columns(sheet, stated, per)
    # These titles are usual names too, but they take Slurm's rules to read.
    has_cpus = more.keys() & {*slurm.CPUS, *slurm.TRES}
    shunned: Dialect = {o: [] for o, has in ((MEMORY, "ReqMem" in more), (CPU, has_cpus)) if has}
    layout = layout_of(sheet, stated, {**_DIALECT, **shunned})
    layout = header.completed(sheet, layout, stated, elsewhere=shunned)
    checks = DURATION not in stated and times.can_check_durations(layout)
    checks = checks and not times.has_spreadsheet_dates(sheet, layout)
    lists = {more[ours].title: slurm.TEXT for ours in slurm.TRES if ours in more}
    jobs, flaws, values = read_table(sheet, layout, True, more | lists, checks_duration=checks)
    if checks and DURATION not in values:
        times.note_overruled_duration(sheet, layout, layout.pop(DURATION))
    known = [*stated, *shunned, NODE_COUNT, *[RUN] * (_ARRAY in more)]
    header.report(sheet, layout, known, [column.title for column in more.values()])
    if "ReqMem" in more and SIZE not in layout and not has_tres:
        whose = "the whole job"
        if per:
            whose = f"each node or cpu; if it is each job's total, add --column memory={_AS_TOTAL}"
        notice(f"{sheet.path}: reading 'mem_req' as Slurm's, in Mi for {whose}")
    if cells.GPU not in layout and cells.GPU not in stated:
        _note_own_resources(sheet, {text for title in lists for text in values[title]})
    slurm.add_requests(jobs, values, layout, stated)
    rows = zip(values.get("State") or repeat(""), jobs.durations, flaws, strict=False)
    flaws = [slurm.flaw_by_state(state, duration) or flaw for state, duration, flaw in rows]
    if _ARRAY in more:
        jobs.run_names = values[_ARRAY]
    return layout, JobTable(jobs, flaws, values)


def _columns(sheet: Sheet, stated: Collection[str], per: str) -> dict[str, Column]:
    kinds = slurm.COLUMNS | {
        "State": slurm.TEXT._replace(parse=lambda text: _STATES.get(text, text)),
        "ReqMem": Column(partial(_parse_memory, per, sheet.has("tres_alloc")), is_optional=True),
    }
    found = {ours: next(filter(sheet.has, titles), None) for ours, titles in _TITLES.items()}
    if MEMORY in stated:
        del found["ReqMem"]
    columns = {ours: kinds[ours]._replace(title=title) for ours, title in found.items() if title}
    if sheet.has(_ARRAY) and RUN not in stated:
        columns[_ARRAY] = slurm.TEXT._replace(parse=_parse_array, title=_ARRAY)
    return columns


def _per_cpu(number: int) -> int:
    """Return the Mi for each cpu, or 0 if a number does not have that mark."""
    return next((number - bit for bit in _PER_CPU_BITS if 0 < number - bit < _MOST_MEBIBYTES), 0)


def _parse_memory(per: str, has_tres: bool, text: str) -> tuple[int, str]:
    if "e" in text.lower() and BARE.fullmatch(text) and float(text) >= 1 << 62:
        if has_tres:
            return 0, ""
        raise InputError(
            f"{text[:40]!r} has lost the digits that give the memory for each cpu; "
            "export it again as a whole number, or with tres_alloc"
        )
    if re.fullmatch(r"\d{1,20}(\.0)?", text, re.ASCII):
        number = int(text.removesuffix(".0"))
        if _per_cpu(number) or number == _PER_CPU_BITS[0]:
            return _per_cpu(number) * MI, slurm.PER_CPU
        return number * MI, per
    return slurm.parse_memory(text)


def _parse_array(text: str) -> str | None:
    return None if cells.is_missing(text) or text in ("0", "0.0", *_NO_VALUES) else text


def _note_own_resources(sheet: Sheet, texts: set[str]) -> None:
    if numbers := sorted({number for text in texts for number in _SITES_OWN.findall(text)}):
        notice(
            f"{sheet.path}: ignoring the resources numbered {', '.join(numbers[:5])}, which only "
            "your tres_table can name; if one is the GPUs, write gres/gpu in place of its number"
        )
