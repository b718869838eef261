"""These are the columns of the jobs and nodes files, for `record` and the simulator alike.

Both files also have a column for each resource. docs/files.md says what every column means.

These rules settle the rare cases:

- Dates become seconds since the first arrival. Times may reach 4 billion seconds, and are rounded
  to the nanosecond.
- Of jobs that arrive together, the earlier row is the older. If the file is not sorted by arrival,
  their names decide.
- A title like `rdma/hca` or `kubernetes.io/batch-cpu` is a resource only if the nodes have it too.
  A node has none of a resource that it leaves out.
- A resource that no job requests plays no part, except that `snug` spares nodes with devices.
- An `estimate` or a `time_limit` that cannot be read is ignored, with a notice.
- If a name in `after` holds a space, commas separate the names. If a job in `after` is left out,
  or fits no node, the jobs in its own `after` take its place.
- A `run` that has only dates, fractions or yes and no means something else, and is ignored with a
  notice. So is an `after` that has nothing like the jobs' names, and an export's `after` that would
  be an error. `--column after=after` insists on it.
"""

import re
from enum import Enum, auto


class CellKind(Enum):
    """A kind says what the cells of a column hold."""

    TEXT = auto()  # It goes through `escape_cell`.
    MOMENT = auto()
    LENGTH_OF_TIME = auto()
    NUMBER = auto()


NAME, ARRIVAL, DURATION, SIZE = "name", "arrival", "duration", "size"
PRIORITY, STARTED, NODES, NODE_SET = "priority", "started", "nodes", "node_set"
POD_GROUP, MIN_COUNT = "pod_group", "min_count"
TEMPLATE, NAMESPACE, ESTIMATE, TIME_LIMIT = "template", "namespace", "estimate", "time_limit"
RUN, AFTER, LAG = "run", "after", "lag"
SCHEDULER = "scheduler"
NODE_SETS = "node_sets"

# A recording has its columns in this order, with the resources in the place of the size.
JOB_COLUMNS = {
    NAME: CellKind.TEXT,
    ARRIVAL: CellKind.MOMENT,
    DURATION: CellKind.LENGTH_OF_TIME,
    SIZE: CellKind.NUMBER,
    PRIORITY: CellKind.NUMBER,
    STARTED: CellKind.MOMENT,
    NODES: CellKind.TEXT,
    NODE_SET: CellKind.TEXT,
    POD_GROUP: CellKind.TEXT,
    MIN_COUNT: CellKind.NUMBER,
    TEMPLATE: CellKind.TEXT,
    NAMESPACE: CellKind.TEXT,
    ESTIMATE: CellKind.LENGTH_OF_TIME,
    TIME_LIMIT: CellKind.LENGTH_OF_TIME,
    RUN: CellKind.TEXT,
    AFTER: CellKind.TEXT,
    LAG: CellKind.LENGTH_OF_TIME,
    SCHEDULER: CellKind.TEXT,
}
NODE_COLUMNS = {NAME: CellKind.TEXT, SIZE: CellKind.NUMBER, NODE_SETS: CellKind.TEXT}
REQUIRED = (NAME, ARRIVAL, DURATION)  # Every jobs file has these.

_SIGNS = r"=+\-@\uff1d\uff0b\uff0d\uff20"  # In East Asia, the wide forms begin a formula too.
# A spreadsheet that assumes another separator ignores our quotes, and begins cells inside ours. A
# space or a bar is seldom one, and "lint - fast" is a usual name, so there only "=" counts.
_FORMULA = re.compile(
    rf"""^(?=[' ]*[{_SIGNS}\t\r\n]) | (?<=[;\t\r\n])(?=['" ]*[{_SIGNS}]) | (?<=[ |])(?=['"]*=)""",
    re.VERBOSE,
)
_ESCAPE = re.compile(f"(?:{_FORMULA.pattern})'", re.VERBOSE)


def escape_cell(text: str) -> str:
    """Put an apostrophe before each part that a spreadsheet could run as a formula.

    Text that `unescape_cell` would change gets one too, so that every name is read back as it was.
    """
    return _FORMULA.sub("'", text)


def unescape_cell(cell: str) -> str:
    return _ESCAPE.sub("", cell) if "'" in cell else cell
