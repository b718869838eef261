"""This is recording.json, which says when and of what a recording was made.

It is optional: released versions wrote none, and a folder may be made by hand.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.autoscale import MAX_NODES, AutoscaleFlag, format_autoscale
from snugfit_common.duration import MAX_SECONDS
from snugfit_common.reading import SizeLimit, content_of
from snugfit_common.wording import counted

JOBS_FILE, NODES_FILE, RECORDING_FILE = "jobs.csv", "nodes.csv", "recording.json"
CHECKPOINT_FILE = "resume.json.gz"  # Only `record --resume` reads it.
FORMAT = 1  # A new key needs no new number, since readers skip the keys that they do not know.
SNUGFIT = "snugfit"  # The column `scheduler` has this for our pods, whatever name we ran under.

_LIMIT = SizeLimit(256 << 20, "`snugfit record` wrote no such file")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Moment = Annotated[datetime, Meta(tz=True)]
_Nodes = Annotated[int, Meta(ge=0, le=MAX_NODES)]
_Seconds = Annotated[int, Meta(ge=1, le=MAX_SECONDS)]
T = TypeVar("T")


class RecordedFrom(StrEnum):
    LIVE = "live"
    DUMPS = "dumps"
    PROMETHEUS = "prometheus"


class Gap(Struct, frozen=True):
    """Nothing was seen in a gap, so the pods that came and went within it are missing."""

    start: Moment
    end: Moment


class PoolTaint(Struct, frozen=True, order=True):
    key: str
    value: str = ""
    effect: str = ""


class Caveats(Struct, frozen=True, omit_defaults=True):
    """These name the jobs whose rows are not the whole story. Joining and seeding need them."""

    created_before: dict[str, Moment] = {}  # Each is older than the recording.
    running_before: tuple[str, ...] = ()
    unfinished: tuple[str, ...] = ()  # Each still ran or waited at the end.
    end_unseen: tuple[str, ...] = ()  # Each is taken to have ended when it was last seen.
    interrupted: tuple[str, ...] = ()
    services: tuple[str, ...] = ()  # A controller keeps each running, so its end means nothing.


class Growth(Struct, frozen=True, kw_only=True):
    """This is what was seen of a pool that an autoscaler seems to size."""

    fewest_nodes: _Nodes
    most_nodes: _Nodes
    boot_seconds: _Seconds  # A pod that needed a new node waited so long for it.
    idle_seconds: _Seconds  # An empty node stayed so long.
    node_hours: Annotated[float, Meta(ge=0)]  # They count from each node's creation, gaps aside.
    assumed: tuple[Literal["boot", "idle"], ...] = ()  # Each was not seen, and is a default.

    def __post_init__(self) -> None:
        if self.fewest_nodes >= self.most_nodes:
            raise ValueError("a pool that grew has fewest_nodes below most_nodes")

    @property
    def boot(self) -> int:
        return self.boot_seconds * SECOND

    @property
    def idle(self) -> int:
        return self.idle_seconds * SECOND

    def flags(self) -> list[str]:
        """Return the flags with which `simulate` replays the recording on such a pool."""
        autoscale = format_autoscale(AutoscaleFlag(self.most_nodes, self.boot, self.idle))
        return ["--nodes", str(self.fewest_nodes), "--autoscale", autoscale]


class Recording(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    source: RecordedFrom
    start: Moment  # This is time 0 of the jobs file.
    end: Moment
    gaps: tuple[Gap, ...] = ()
    selector: str = ""  # This and the namespaces are what `record` was told to keep to.
    namespaces: tuple[str, ...] = ()
    # These are the values of those flags that choose what is read from a Prometheus.
    match: tuple[str, ...] = ()
    taint: tuple[str, ...] = ()
    node_name: tuple[str, ...] = ()
    priority: tuple[str, ...] = ()
    scheduler_name: tuple[str, ...] = ()
    # All nodes of the pool have each, and no other node has. A whole cluster needs none.
    pool_labels: dict[str, str] = {}
    pool_taints: tuple[PoolTaint, ...] = ()  # All nodes of the pool have each.
    devices: tuple[str, ...] = ()  # The jobs request these extended resources.
    unseen: tuple[str, ...] = ()  # Each names something that the source could not see.
    growth: Growth | None = None  # A pool that was not seen to autoscale has none.
    caveats: Caveats = field(default_factory=Caveats)

    def time_of(self, moment: datetime) -> int:
        """Return a moment as a time of the jobs file, in nanoseconds."""
        return nanos_of(moment) - nanos_of(self.start)


class _Numbered(Struct):
    format: int


def moment_at(nanos: int) -> datetime:
    return _EPOCH + timedelta(seconds=nanos // SECOND)


def nanos_of(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(seconds=1) * SECOND


def told_of_gaps(gaps: Sequence[Gap]) -> str:
    start = max(gaps, key=lambda gap: gap.end - gap.start).start.astimezone(UTC)
    which = "the longest from" if len(gaps) > 1 else "from"
    seconds = sum(nanos_of(gap.end) - nanos_of(gap.start) for gap in gaps) // SECOND
    return (
        f"nothing was seen for {seconds:,} s, in {counted(len(gaps), 'gap')} "
        f"({which} {start:%Y-%m-%d %H:%M:%S} UTC): pods that came and went meanwhile are missing"
    )


def as_json(recording: Recording) -> str:
    return msgspec.json.format(msgspec.json.encode(recording)).decode() + "\n"


def read_numbered(path: Path, kind: type[T], latest: int, limit: SizeLimit) -> T:
    """Read JSON that states the number of its format. An error has only the cause."""
    try:
        with path.open("rb") as file, content_of(file, limit) as content:
            text = b"".join(content.blocks()).decode(content.encoding_throughout() or "utf-8")
        if (number := msgspec.json.decode(text, type=_Numbered).format) > latest:
            raise InputError(f"it has format {number}, which needs a later snugfit")
        return msgspec.json.decode(text, type=kind)
    except OSError as error:
        raise InputError(error.strerror) from None
    except (InputError, msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(ascii(str(error)[:200])[1:-1]) from None


def read_recording(path: Path) -> Recording:
    try:
        recording = read_numbered(path, Recording, FORMAT, _LIMIT)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    inside = (moment for gap in recording.gaps for moment in (gap.start, gap.end))
    times = [0, *map(nanos_of, (recording.start, *inside, recording.end)), MAX_SECONDS * SECOND]
    if times != sorted(times):
        raise InputError(f"cannot read {path}: its start, gaps and end are out of order or range")
    return recording
