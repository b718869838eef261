"""These are the columns of the jobs and nodes files, for `record` and the simulator alike.

Both files also have a column for each resource. docs/files.md says what every column means.
"""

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
}
NODE_COLUMNS = {NAME: CellKind.TEXT, SIZE: CellKind.NUMBER, NODE_SETS: CellKind.TEXT}
REQUIRED = (NAME, ARRIVAL, DURATION)  # Every jobs file has these.

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def escape_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Text that `unescape_cell` would change gets one too, so that every name is read back as it was.
    """
    return f"'{text}" if _is_formula(text) else text


def unescape_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def _is_formula(text: str) -> bool:
    return text.lstrip("' ").startswith(_FORMULA_STARTS)
