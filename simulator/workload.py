"""A workload is nodes and jobs. Its jobs have the durations that policies never see."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from policies.core.amounts import Amounts, resource_order
from policies.core.cluster import Cluster
from policies.core.errors import InputError
from policies.core.groups.gang import Gang
from policies.core.model import AllowedNodes, Job, Shape
from snugfit_common.recording import SNUGFIT, Growth, Recording
from snugfit_common.wording import counted, notice, some

NO_PACKING = "no way was found to pack a gang on the empty nodes, though there may be one"


class JobSpec(NamedTuple):
    name: str
    arrival: int  # All times are nanoseconds.
    duration: int
    request: Amounts
    priority: int = 0
    allowed_nodes: AllowedNodes = None
    group: str | None = None
    template: str = ""
    namespace: str = ""
    estimate: int | None = None
    time_limit: int | None = None
    min_count: int = 0
    run: str | None = None
    after: tuple[str, ...] = ()  # It is created once the jobs with these names have ended,
    lag: int = 0  # and this much later, or at its `arrival` if that is later still.
    scheduler: str = ""  # This really scheduled it. Ours is "snugfit", under whatever name.

    @property
    def run_name(self) -> str | None:
        """Return the name of its run, which is its group's if it states none."""
        return self.run or self.group


class Autoscale(NamedTuple):
    """The first of a workload's nodes are fixed, and an autoscaler adds and removes the others."""

    fixed: int
    boot: int  # A node is ready so long after its order.
    idle: int  # It is removed once it has been empty for so long.
    delay: int = 0  # The autoscaler ignores jobs that are younger than this.


@dataclass(frozen=True)
class Workload:
    """A workload has jobs, and the nodes to run them on. `snugfit.load_workload` makes one."""

    # They are in `resource_order`. With a pod count, each job requests one.
    resources: tuple[str, ...]
    nodes: Mapping[str, Amounts]  # Each name has its capacity.
    jobs: Sequence[JobSpec]  # They are in order of arrival.
    recorded: Sequence[int | None] | None = None  # Each job really started then, if that is known.
    files: Sequence[Path] = field(default=(), compare=False)  # No output may overwrite them.
    # No job asks for these devices, so they are not resources. Each has its counts by node.
    idle_devices: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    doubtful_units: Sequence[str] = field(default=(), compare=False)  # Each names its cure.
    # Its times were rounded, so jobs that seem to end together really ended one by one.
    ends_one_by_one: bool = False
    recording: Recording | None = field(default=None, compare=False)  # It is recording.json.
    autoscale: Autoscale | None = None  # If it is set, `nodes` has the pool at its limit.

    def __repr__(self) -> str:
        return f"<Workload: {counted(len(self.jobs), 'job')}, {told_of_nodes(self)}>"


def fixed_nodes(workload: Workload) -> list[str]:
    """Return the names of the nodes that are always there."""
    return list(workload.nodes)[: workload.autoscale.fixed if workload.autoscale else None]


def nodes_for_sale(workload: Workload) -> list[str]:
    """Return the names of the nodes that an autoscaler may buy. A fixed pool has none."""
    return list(workload.nodes)[workload.autoscale.fixed :] if workload.autoscale else []


def told_of_nodes(workload: Workload) -> str:
    most = counted(len(workload.nodes), "node")
    return f"{workload.autoscale.fixed:,} to {most}" if workload.autoscale else most


def how_to_enlarge(workload: Workload) -> str:
    return "raise the max of --autoscale" if workload.autoscale else "give more --nodes"


def growth_in(workload: Workload) -> Growth | None:
    """Return what was seen of the real pool, if the jobs were recorded on one that autoscales."""
    return workload.recording.growth if workload.recording else None


def namespace_in(workload: Workload, job: JobSpec) -> str:
    """Return the namespace under which a job is reported.

    A recorded pod that was cut short has none in its row, so that no policy learns from it.
    """
    namespace, slash, _ = job.name.partition("/")
    return job.namespace or (namespace if slash and workload.recording else "")


class GangSpec(NamedTuple):
    minimum: int
    positions: list[int]  # All the jobs of its group are at these.


def gangs_of(workload: Workload) -> dict[str, GangSpec]:
    """Return each group's gang. The largest minimum that any of its jobs states holds for all."""
    gangs: dict[str, GangSpec] = {}
    for job in filter(attrgetter("min_count"), workload.jobs):
        if job.group is not None and job.min_count > gangs.get(job.group, (1,))[0]:
            gangs[job.group] = GangSpec(job.min_count, [])
    for at, job in enumerate(workload.jobs if gangs else ()):
        if job.group in gangs:
            gangs[job.group].positions.append(at)
    return gangs


def has_equal_nodes(workload: Workload) -> bool:
    """Return whether all nodes are alike.

    One to which some jobs are limited is unlike the others.
    """
    is_one_size = len(set(workload.nodes.values())) == 1
    return is_one_size and not any(job.allowed_nodes for job in workload.jobs)


def is_service_in(workload: Workload) -> Callable[[JobSpec], bool]:
    """Return a test for the recorded replicas that are in no gang, which the chart leaves alone."""
    names = set(workload.recording.caveats.services if workload.recording else ())
    return lambda job: job.name in names and not job.min_count


def has_snugfit(workload: Workload) -> bool:
    """Return whether snugfit really scheduled any of the jobs."""
    return any(job.scheduler == SNUGFIT for job in workload.jobs)


def check_order(workload: Workload) -> None:
    """Refuse jobs that are out of order. A job's position is its age, so starts would be wrong."""
    for earlier, job in pairwise(workload.jobs):
        if job.arrival < earlier.arrival:
            raise InputError(
                f"the job {job.name[:60]!r} arrives before {earlier.name[:60]!r} but is listed "
                "after it; sort the jobs by arrival"
            )


def unplaceable(workload: Workload) -> set[int]:
    """Return the positions of the jobs that no node could hold, and of gangs that cannot start."""
    return _left_out(workload)[0]


def unpacked(workload: Workload) -> set[int]:
    """Return those of them whose gang may yet fit: no packing was found, but none is ruled out."""
    return _left_out(workload)[1]


def _left_out(workload: Workload) -> tuple[set[int], set[int]]:
    empty = Cluster(workload.resources)
    for name, capacity in workload.nodes.items():
        empty.set_node(name, capacity)

    @lru_cache(maxsize=1 << 16)
    def could_hold(request: Amounts, allowed_nodes: AllowedNodes) -> bool:
        return empty.could_hold(Shape(request, allowed_nodes, []))

    jobs = workload.jobs
    left_out = {at for at, job in enumerate(jobs) if not could_hold(job.request, job.allowed_nodes)}
    unproved: set[int] = set()
    for gang in gangs_of(workload).values():
        members = [
            Job("", jobs[at].request, 0, at, 0, jobs[at].allowed_nodes, min_count=gang.minimum)
            for at in gang.positions
            if at not in left_out
        ]
        if len(members) < gang.minimum:
            left_out.update(gang.positions)
        elif not empty.gang_room.could_ever_hold(whole := Gang(members)):
            left_out.update(gang.positions)
            if not empty.gang_room.is_impossible(whole):
                unproved.update(gang.positions)
    return left_out, unproved


def note_unpacked(workload: Workload, positions: Collection[int]) -> None:
    if names := [workload.jobs[at].name for at in sorted(positions)]:
        notice(f"left out {counted(len(names), 'job')}, since {NO_PACKING}: {some(names)}")


def without_unplaceable(workload: Workload) -> Workload:
    left_out, unproved = _left_out(workload)
    if len(left_out) == len(workload.jobs):
        if unproved:
            raise InputError(f"no job can start, since {NO_PACKING}; {how_to_enlarge(workload)}")
        raise InputError("no node could hold any of the jobs; check the units of both")
    note_unpacked(workload, unproved)
    if names := [workload.jobs[at].name for at in sorted(left_out - unproved)]:
        notice(f"left out {counted(len(names), 'job')} that no node could hold: {some(names)}")
    return without_jobs(workload, left_out)


def without_jobs(workload: Workload, positions: Collection[int]) -> Workload:
    """Leave jobs out. A job that came after one of them comes after that one's parents instead."""
    parents_of_gone = {workload.jobs[at].name: workload.jobs[at].after for at in positions}
    kept = (job for at, job in enumerate(workload.jobs) if at not in positions)
    jobs = [j._replace(after=bridged(j.after, parents_of_gone)) if j.after else j for j in kept]
    return replace(workload, jobs=jobs, recorded=None)


def bridged(after: Sequence[str], parents_of_gone: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Return the names of a job's parents, with their own in the place of those that are gone."""
    names, seen = list(after), set(after)
    for name in names:  # The list grows, to take in the parents of those that are gone.
        names += (each for each in parents_of_gone.get(name, ()) if each not in seen)
        seen.update(parents_of_gone.get(name, ()))
    return tuple(name for name in names if name not in parents_of_gone)


def counting_idle_devices(workload: Workload) -> Workload:
    """Return the workload with its idle devices as resources, of which every job requests none."""
    if not (devices := workload.idle_devices):
        return workload
    resources = resource_order([*workload.resources, *devices])

    @cache
    def widened(amounts: Amounts, node: str = "") -> Amounts:
        known = dict(zip(workload.resources, amounts, strict=True))
        return tuple(known[r] if r in known else devices[r].get(node, 0) for r in resources)

    return replace(
        workload,
        resources=resources,
        nodes={name: widened(capacity, name) for name, capacity in workload.nodes.items()},
        jobs=[job._replace(request=widened(job.request)) for job in workload.jobs],
        idle_devices={},
    )
