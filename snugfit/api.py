"""Each function of the Python API does what its command does, through the same code.

The image has only the extender's libraries, and a policy's package imports this module there too.
So whatever needs another library is imported by the function that uses it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from inspect import isabstract
from numbers import Real
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Never, NotRequired, TypedDict
from weakref import WeakValueDictionary

from policies.core.amounts import SECOND, Scale
from policies.core.errors import InputError, PolicyError
from policies.core.model import Job, Node, Shape
from policies.core.options import DEFAULT_LEVELS, Options
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.runs.run import RunSoFar
from simulator.engine import Schedule
from simulator.figures import RECORDED, Bound, Interval, Summary
from simulator.files import load
from simulator.files.nodes import is_count
from simulator.files.paths import find_inputs, recorded_nodes_in
from simulator.files.table.lines import Rows
from simulator.growing import pool_as_flags
from simulator.runs import RunTimes, has_runs
from simulator.statistics import sizer, summarise
from simulator.table import format_figure
from simulator.workload import Workload, namespace_in, told_of_nodes, without_unplaceable
from snugfit.display import ResultTable
from snugfit_common.autoscale import EXAMPLE, parse_autoscale
from snugfit_common.duration import format_time
from snugfit_common.flags import (
    DEFAULT_POLICY,
    parse_levels,
    parse_max_hold,
    parse_scale_up_after,
    parse_time,
)
from snugfit_common.notebook import short
from snugfit_common.parameters import from_values
from snugfit_common.registry import PolicyLike, is_stock
from snugfit_common.wording import counted, excerpt
from snugfit_common.writing import check_outputs

__all__ = [
    "SECOND",
    "Bound",
    "InputError",
    "Interval",
    "Job",
    "JobRow",
    "Node",
    "Options",
    "Policy",
    "PolicyCluster",
    "PolicyError",
    "Queue",
    "Result",
    "ResultTable",
    "RunRow",
    "RunSoFar",
    "Scale",
    "Shape",
    "Summary",
    "Workload",
    "bound",
    "interval",
    "load_workload",
    "report",
    "simulate",
    "table",
]


Table = str | PathLike[str] | Iterable[Any]  # Rows are dicts, named tuples or a data frame.

# A notebook simulates one workload many times, and need hear of its default only once.
_SIMULATED = WeakValueDictionary[int, Workload]()


class JobRow(TypedDict):
    """A row says when and where one job ran.

    Times are seconds. A job that no node could ever hold has no start, wait or node.
    """

    name: str
    arrival: float  # It was really created then, which with `after` may be later than stated.
    start: float | None
    wait: float | None
    node: str | None
    duration: float
    size: float  # This is its largest share of any resource of the largest node.
    priority: int
    # Every row of a result has these too. Older programs make rows without them.
    run: NotRequired[str]  # A job that is a run of its own gives the run its name.
    namespace: NotRequired[str]  # This and the template are empty if the workload has none.
    template: NotRequired[str]


class RunRow(TypedDict):
    """A row says how long one run took, and how much of that was due to queueing.

    Times are seconds. Only the jobs that started count.
    """

    name: str
    jobs: int
    arrival: float
    time: float
    delay: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A result holds what one policy did with a workload."""

    summary: Summary
    _workload: Workload
    _schedule: Schedule
    _policy: PolicyLike
    _settings: tuple[Options, int]  # The number is the slot.

    def __repr__(self) -> str:
        summary = self.summary
        facts = [short(summary.policy), counted(len(self._workload.jobs), "job")]
        if summary.unplaceable < summary.jobs:
            facts.append(f"mean wait {format_time(summary.mean_wait)}")
            if self._workload.autoscale:
                facts.append(f"{format_figure(summary, 'node_hours')} node-hours")
        if summary.unplaceable:
            facts.append(f"{summary.unplaceable:,} unplaceable")
        return f"<Result: {', '.join(facts)}{', unstable' * summary.unstable}>"

    def _repr_html_(self) -> str:
        return table(self)._repr_html_()

    @cached_property
    def jobs(self) -> list[JobRow]:
        """Return a row for each job, in the order of the workload's arrivals."""
        size, schedule = sizer(self._workload), self._schedule
        placements = zip(
            self._workload.jobs, schedule.arrivals, schedule.starts, schedule.nodes, strict=True
        )
        return [
            JobRow(
                name=job.name,
                arrival=arrival / SECOND,
                start=None if start is None else start / SECOND,
                wait=None if start is None else (start - arrival) / SECOND,
                node=node,
                duration=job.duration / SECOND,
                size=size(job.request),
                priority=job.priority,
                run=job.run_name or job.name,
                namespace=namespace_in(self._workload, job),
                template=job.template,
            )
            for job, arrival, start, node in placements
        ]

    @cached_property
    def runs(self) -> list[RunRow]:
        """Return a row for each run of which a job started."""
        runs, arrivals = RunTimes.of(self._workload, self._schedule), self._schedule.arrivals
        columns = runs.names, runs.members, runs.times.tolist(), runs.delays.tolist()
        return [
            RunRow(
                name=name,
                jobs=len(members),
                arrival=min(arrivals[at] for at in members) / SECOND,
                time=time,
                delay=delay,
            )
            for name, members, time, delay in zip(*columns, strict=True)
        ]


def load_workload(
    jobs: Table,
    nodes: int | Table | None = None,
    capacity: str | Mapping[str, str | float] | None = None,
    *,
    columns: str | Mapping[str, str] | None = None,
    autoscale: str | Mapping[str, str | float] | None = None,
) -> Workload:
    """Read jobs and nodes, each from a file or from rows with that file's columns.

    Rows are dicts, named tuples or a data frame, and a value means what it would in the file. A
    datetime, a timedelta and a list of names work too, and None or NaN is an empty cell.

    `jobs` may be a recording's folder, or a list of several to join. They need no `nodes`.
    `nodes` may be a count, and `capacity` then says what each has: "memory=64Gi,cpu=16".
    `columns` says what the jobs' columns hold, as `--column` does: "arrival=submit:ms".
    `autoscale` lets the pool grow from `nodes`, which may then be 0: "max=80,boot=90s,idle=10m".
    `capacity`, `columns` and `autoscale` may also be dicts.
    """

    def as_flag(given: object) -> str | None:
        if isinstance(given, Mapping):
            return ",".join(f"{key}={value}" for key, value in given.items())
        return None if given is None else str(given)

    sources, flags = _sources_of(jobs), (as_flag(capacity), as_flag(columns))
    paths = [each for each in sources if isinstance(each, Path)]
    pool = None if nodes is None and paths else _count(nodes) or _source("nodes", nodes)
    # This refuses a path that is no recording, if no nodes are given.
    own = [Path(find_inputs(str(path), None, flags[0]).nodes) for path in paths if pool is None]
    if (growth := as_flag(autoscale)) is not None:
        workload = load.load_autoscaled(sources, pool, *flags, parse_autoscale(growth))
        own = [file for path in paths if (file := recorded_nodes_in(path))]
    elif len(paths) > 1:
        workload = load.load_several(paths, pool, *flags)
    else:
        workload = load.load_workload(sources[0], own[0] if pool is None else pool, *flags)
    files = [each.absolute() for each in (*paths, pool, *own) if isinstance(each, Path)]
    return replace(workload, files=files)


def simulate(
    workload: Workload,
    policy: str | type[Policy] | partial[Any] = DEFAULT_POLICY,
    *,
    size_by: str = Options.size_by,
    levels: int | Literal["auto"] = DEFAULT_LEVELS,
    stall: bool = False,
    max_hold: str | float | None = None,
    scale_up_after: str | float | None = None,
    slot: str | float = 0,
    **misplaced: Never,
) -> Result:
    """Replay the workload under a policy, given by its name or its class.

    To set its parameters, pass `functools.partial(Mine, weight=2)`, or "mine:weight=2".
    The options are the flags of `snugfit simulate`. A time is seconds, or text such as "90m".
    """
    from simulator.compare import simulate_policies, with_default_max_hold

    if "autoscale" in misplaced:
        raise TypeError(
            f"the pool belongs to the workload: load_workload(..., autoscale={EXAMPLE!r})"
        )
    if misplaced:
        raise TypeError(_where_parameters_go(policy, misplaced))
    _check_workload(workload)
    chosen = _checked_policy(policy)
    longest_hold = None if max_hold is None else parse_max_hold(str(max_hold))
    asks_after = parse_scale_up_after(None if scale_up_after is None else str(scale_up_after))
    options = Options(size_by, parse_levels(str(levels)), stall, longest_hold, asks_after)
    if max_hold is None:
        options = with_default_max_hold(options, workload, quietly=id(workload) in _SIMULATED)
        _SIMULATED[id(workload)] = workload
    slot_length = parse_time("--slot", str(slot))
    (schedule,) = simulate_policies(workload, [chosen], options, slot_length)
    return Result(summarise(workload, schedule), workload, schedule, chosen, (options, slot_length))


def bound(workload: Workload) -> Bound:
    """Return the most that any scheduler could carry on these nodes, and what the jobs offer."""
    from simulator.bound.capacity import capacity_of
    from simulator.bound.wording import note_what_is_ignored

    _check_workload(workload)
    kept = without_unplaceable(workload)
    note_what_is_ignored(kept)
    return capacity_of(kept).figures(unplaceable=len(workload.jobs) - len(kept.jobs))


def interval(result: Result, baseline: Result, figure: str | None = None) -> Interval:
    """Return how much of a figure `result` saves over `baseline`, with a 95% interval.

    The two must be of the same jobs, but their nodes and options may differ. The figure is
    "run_delay" if any run has several jobs, or else "mean_wait", or "size_weighted_wait" if asked.
    If both pools autoscale, it may also be "node_hours". Only the jobs that started in both count.
    """
    from simulator.verdict.changes import FIGURES, Changes
    from simulator.verdict.purchases import node_hours_between

    if not (isinstance(result, Result) and isinstance(baseline, Result)):
        raise InputError("interval takes two results of snugfit.simulate")
    both_grow = result._workload.autoscale and baseline._workload.autoscale
    figures = [*FIGURES, "node_hours"] if both_grow else FIGURES
    if figure is not None and figure not in figures:
        raise InputError(f"{figure!r} has no interval; choose from {', '.join(figures)}")
    workload = baseline._workload
    _check_same_jobs(result._workload, workload)
    positions = range(len(workload.jobs))
    changes = Changes.between(workload, baseline._schedule, result._schedule, positions)
    if changes is None:
        raise InputError("no job started in both results, so there is nothing to compare")
    if figure == "node_hours":
        hours = (partial(node_hours_between, r._workload, r._schedule) for r in (baseline, result))
        return changes.interval_from(figure, *hours)
    return changes.interval(figure or ("run_delay" if has_runs(workload) else "mean_wait"))


def _check_same_jobs(one: Workload, other: Workload) -> None:
    """Refuse jobs that cannot be paired. What only a policy reads, such as a priority, may vary."""
    cause = "an interval pairs each job with itself, so give two results of the same jobs"
    if len(one.jobs) != len(other.jobs):
        raise InputError(f"{cause}; these have {len(one.jobs):,} and {len(other.jobs):,}")
    for what in "name", "arrival", "duration", "run_name", "after", "lag":
        value_of = attrgetter(what)
        for job, twin in zip(one.jobs, other.jobs, strict=True):
            if value_of(job) != value_of(twin):
                field = what.removesuffix("_name")
                raise InputError(f"{cause}; {short(job.name)!r} differs in its {field}")


def table(results: Result | Iterable[Result]) -> ResultTable:
    """Set results of one workload side by side, as `snugfit simulate` does.

    They must have the same options. Only `scale_up_after` may differ for least-allocated and
    most-allocated, which ignore it.

    A notebook draws the table as HTML, as it does a result, a summary, an interval or a bound.
    """
    from simulator.compare import settings_as_flags

    results = _comparable("table", results)
    workload, flags = results[0]._workload, " ".join(settings_as_flags(*_settings_of(results)))
    title = f"{counted(len(workload.jobs), 'job')} on {told_of_nodes(workload)}"
    summaries = [result.summary for result in results]
    return ResultTable(
        f"{title}, with {flags}" if flags else title, summaries, bool(workload.autoscale)
    )


def report(results: Result | Iterable[Result], path: str | PathLike[str]) -> None:
    """Write the HTML page that compares policies on one workload."""
    from simulator.compare import Comparison, Origin, recorded_schedule
    from simulator.report.page import write_report
    from simulator.verdict.judge import judge

    results = _comparable("report", results)
    first, schedules = results[0], [result._schedule for result in results]
    path = Path(path).expanduser()
    workload, policies = first._workload, [result._policy for result in results]
    check_outputs({"report": path}, workload.files)
    comparison = Comparison(
        workload, policies, *_settings_of(results), schedules, recorded_schedule(workload)
    )
    title = ", ".join(file.name for file in workload.files) or "rows given in Python"
    origin = Origin(title, ["DIR", *pool_as_flags(workload)])
    write_report(path, comparison, origin, judge(comparison, origin))


def _comparable(function: str, given: Result | Iterable[Result]) -> list[Result]:
    results = list(given) if isinstance(given, Iterable) else [given]
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError(f"{function} takes one or more results of snugfit.simulate, in a list")
    workload, settings = results[0]._workload, _settings_of(results)
    if not all(r._workload == workload and _holds_with(r, *settings) for r in results):
        raise InputError(
            f"a {function} compares policies, so give results of one workload and options"
        )
    names = [result.summary.policy for result in results]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two results are called {repeated[0]!r}; give each policy its own name")
    return results


def _settings_of(results: list[Result]) -> tuple[Options, int]:
    """Return the settings of one of our own policies, if there is one, since they heed them all."""
    return min(results, key=lambda result: is_stock(result._policy))._settings


def _holds_with(result: Result, options: Options, slot: int) -> bool:
    """Say whether these are a result's settings. A stock policy ignores `scale_up_after`."""
    if is_stock(result._policy):
        options = replace(options, scale_up_after=result._settings[0].scale_up_after)
    return result._settings == (options, slot)


def _count(nodes: object) -> str | None:
    """Return a count of nodes as `--nodes` takes it, or None for a path or rows."""
    if isinstance(nodes, Real):
        if isinstance(nodes, bool) or not float(nodes).is_integer():
            raise InputError(f"nodes: a count is a whole number, not {nodes}")
        return str(int(float(nodes)))
    return nodes if isinstance(nodes, str) and is_count(nodes) else None


def _sources_of(jobs: object) -> list[Path | Rows]:
    """Return the paths in a list of paths, or else the one path or table."""
    if isinstance(jobs, Iterator):  # `Path.glob` returns one.
        jobs = list(jobs)
    if isinstance(jobs, list | tuple) and jobs and all(isinstance(j, str | PathLike) for j in jobs):
        return [_source("jobs", each) for each in jobs]
    return [_source("jobs", jobs)]


def _source(label: str, table: object) -> Path | Rows:
    return Path(table).expanduser() if isinstance(table, str | PathLike) else Rows(label, table)


def _check_workload(workload: object) -> None:
    if not isinstance(workload, Workload):
        raise InputError(
            f"a {type(workload).__name__} is not a workload; make one with snugfit.load_workload"
        )


def _where_parameters_go(policy: object, keywords: Mapping[str, object]) -> str:
    first, value = next(iter(keywords.items()))
    values = value if isinstance(value, Mapping) else keywords  # They may be in `params={...}`.
    if isinstance(policy, str):
        form = repr(policy + "".join(f":{key}={value}" for key, value in values.items()))
    else:
        arguments = (f"{key}={value!r}" for key, value in values.items())
        form = f"functools.partial({getattr(policy, '__name__', 'Mine')}, {', '.join(arguments)})"
    return excerpt(f"simulate has no option {first!r}; to set a policy's parameters, pass {form}")


def _checked_policy(policy: object) -> PolicyLike:
    if isinstance(policy, str):
        return policy
    values = {}
    if isinstance(policy, partial):
        if policy.args:
            raise InputError("give a policy's parameters by name, as in partial(Mine, weight=2)")
        values, policy = policy.keywords, policy.func
    if not (isinstance(policy, type) and issubclass(policy, Policy)):
        # A function would hide the class, whose name and needs must be known before it is made.
        raise InputError(
            f"{policy!r} is neither a policy's name nor a subclass of snugfit.Policy; "
            "to set parameters, pass functools.partial(Mine, weight=2)"
        )
    if isabstract(policy):
        raise InputError(f"{policy.__name__} needs a method `schedule(self, queue)`")
    if policy.name == RECORDED:
        raise InputError(f"{RECORDED!r} names what a cluster really did; give yours another name")
    return from_values(policy, values)
