"""Write a converted log as a jobs file. Its names become numbers, in order of first use."""

import csv
import gzip
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from policies.core.amounts import SECOND
from snugfit_common import columns

# No log says these two, so they are our choice.
FAN_OUT_GAP = SECOND // 10  # The pods of one fan-out are created this far apart.
CONTROLLER_LAG = 2 * SECOND  # A controller takes this long to see that a step has ended.


class LogRow(NamedTuple):
    name: str
    arrival: int  # Times are nanoseconds.
    duration: int
    requests: Mapping[str, str]  # Each amount is written as in Kubernetes.
    template: str
    namespace: str = ""
    run: str = ""
    after: Sequence[str] = ()
    lag: int = 0


def write_log(path: Path, rows: Sequence[LogRow]) -> None:
    """Write the rows in order of arrival, with times that begin at 0."""
    rows = sorted(rows, key=lambda row: row.arrival)
    numbers = defaultdict[str, dict[str, int]](dict)
    numbers["j"] = {row.name: at for at, row in enumerate(rows)}

    def numbered(prefix: str, name: str) -> str:
        return f"{prefix}{numbers[prefix].setdefault(name, len(numbers[prefix]))}"

    def cells(row: LogRow) -> dict[str, str]:
        found = {
            columns.NAME: numbered("j", row.name),
            columns.ARRIVAL: _seconds(row.arrival, since=rows[0].arrival),
            columns.DURATION: _seconds(row.duration),
            **row.requests,
            columns.TEMPLATE: numbered("t", row.template),
            columns.NAMESPACE: numbered("n", row.namespace),
        }
        if row.run:
            found[columns.RUN] = numbered("r", row.run)
            found[columns.AFTER] = " ".join(numbered("j", name) for name in row.after)
            found[columns.LAG] = _seconds(row.lag) if row.after else ""
        return found

    table = list(map(cells, rows))
    path.parent.mkdir(parents=True, exist_ok=True)
    with gzip.open(path, "wt", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(table)


def _seconds(time: int, since: int = 0) -> str:
    """Format a time to the nearest millisecond."""
    return str(round(time / SECOND - since / SECOND, 3))
