"""Write where and when each job started.

The nodes that an autoscaler adds are called `new-0` and so on. A removed one's name is used again.
"""

import csv
from collections.abc import Sequence
from pathlib import Path

from simulator.engine import Schedule
from simulator.workload import Workload
from snugfit_common.columns import escape_cell
from snugfit_common.duration import format_seconds
from snugfit_common.writing import replacing


def write_placements(path: Path, workload: Workload, schedules: Sequence[Schedule]) -> None:
    """Write a row for each job that started. With `after`, its arrival depends on the policy."""
    has_arrivals = any(job.after for job in workload.jobs)
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        # Older Pythons quote only the line ending that they write, and a bare CR ends a row too.
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(["policy", "name", "node", "start", *["arrival"] * has_arrivals])
        for schedule in schedules:
            for job, node, start, arrival in zip(
                workload.jobs, schedule.nodes, schedule.starts, schedule.arrivals, strict=True
            ):
                if node is not None and start is not None:
                    row = (
                        escape_cell(schedule.policy),
                        escape_cell(job.name),
                        escape_cell(node),
                        *map(format_seconds, (start, arrival) if has_arrivals else (start,)),
                    )
                    (quoting if "\r" in job.name + node else writer).writerow(row)
