"""Read Nextflow's trace file, whether it is written raw or for people.

Raw, its times are milliseconds and its memory is bytes. For people, its GB are powers of 1024.
"""

import re

from policies.core.amounts import MEMORY
from simulator.files import inferred_order
from simulator.files.columns import samples, usual_names
from simulator.files.columns.sources import END, Dialect, Layout, Source, as_binary
from simulator.files.columns.times import epoch_unit
from simulator.files.table.sheet import Sheet, key_of
from snugfit_common.columns import DURATION, STARTED, TEMPLATE, TIME_LIMIT
from snugfit_common.wording import notice

RUN_NAME = "trace"  # A trace is of one run, and does not name it.
_WITH_THE_WAIT = Source("duration", "ms")  # It lasts from the submission to the end.
_TELLING = ("native_id", "hash", "%cpu", "peak_rss", "peak_vmem", "rchar", "workdir")
_DATE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}")


def is_trace(sheet: Sheet) -> bool:
    """Return whether a table is surely Nextflow's.

    Anybody may have a `realtime`, and a wrong yes makes its seconds milliseconds.
    """
    if not sheet.has("submit"):
        return False
    unit = epoch_unit(max(samples.numbers(sheet, "submit"), default=0))
    if sum(map(sheet.has, _TELLING)) > 1:
        return unit in ("ms", None)
    ends = set(map(key_of, usual_names.titles_for(END, sheet.titles)))
    if not sheet.has("realtime") or ends - {"complete"}:
        return False
    if durations := samples.numbers(sheet, "realtime"):
        return unit == "ms" and all(duration.is_integer() for duration in durations)
    return unit == "ms" or any(map(_DATE.fullmatch, sheet.sample("submit")))


def dialect_of(sheet: Sheet) -> Dialect:
    can_subtract = sheet.has("start", "complete") and not sheet.has("realtime")
    return {
        DURATION: [] if can_subtract else [Source("realtime", "ms"), _WITH_THE_WAIT],
        TIME_LIMIT: [Source("time", "ms")],
        TEMPLATE: [Source("process")],
        MEMORY: [Source("memory", rewrite=as_binary)],
    }


def note_fixed_arrivals(sheet: Sheet, layout: Layout) -> None:
    first = "" if STARTED in layout else "trace 'start' too, and "
    notice(
        f"{sheet.path}: each task arrives when it really did, which hides the run's delay; "
        f"to have tasks follow one another, {first}add {inferred_order.FLAG}"
    )


def note_wait_in_duration(sheet: Sheet, layout: Layout) -> None:
    if DURATION in layout and key_of(layout[DURATION].title) == _WITH_THE_WAIT.title:
        cure = "use --column duration=realtime" if sheet.has("realtime") else "trace 'realtime' too"
        notice(f"{sheet.path}: Nextflow's 'duration' includes the wait; {cure}")
