"""Read several recordings, and list their jobs and nodes as if they were one."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import structs

from policies.core.errors import InputError
from simulator.files.jobs import read_jobs
from simulator.files.join import allowed_nodes_of
from simulator.files.listing import JobList, NodeList, report_skipped
from simulator.files.nodes import is_count, read_nodes
from simulator.files.paths import recorded_nodes_in, recording_of, rereadable
from simulator.files.several.growth import joined_growth, untie
from simulator.files.several.jobs import JoinedJobs
from simulator.files.several.parts import Part, SeenJob, blind_spots, on_one_clock
from simulator.files.several.pool import OnePool
from simulator.files.table.lines import Rows
from simulator.files.wide_jobs import as_gangs
from snugfit_common.columns import SIZE
from snugfit_common.recording import (
    Caveats,
    Gap,
    RecordedFrom,
    Recording,
    moment_at,
    nanos_of,
    told_of_gaps,
)
from snugfit_common.wording import counted, notice, some

# A file that lacks one of these columns has this in it. For the rest it is None.
_BLANKS = {"priorities": 0, "templates": "", "namespaces": "", "schedulers": ""}
_BLINDEST_FIRST = (RecordedFrom.DUMPS, RecordedFrom.PROMETHEUS, RecordedFrom.LIVE)
_OF_THE_POOL = ("selector", "pool_labels", "pool_taints")


class Together(NamedTuple):
    jobs: JobList
    nodes: NodeList
    recording: Recording | None  # There is none unless all real times are known.
    seen: list[SeenJob]  # There is one for each of the jobs.
    blind_spots: list[tuple[int, float]]


def read_together(
    paths: Sequence[Path],
    nodes: str | Path | Rows | None = None,
    capacity: str | None = None,
    columns: str | None = None,
    most_nodes: int = 0,
) -> Together:
    """Read folders or files of jobs. `nodes` takes the place of the folders' own."""
    listed = {}
    for path in {os.path.realpath(path): path for path in paths}.values():
        with rereadable(path) as file:
            listed[path] = read_jobs(file, columns)
            report_skipped(file, listed[path])
    resources = list(dict.fromkeys(r for jobs in listed.values() for r in jobs.amounts))
    if SIZE in resources and len(resources) > 1:
        raise InputError(f"only some of {some(list(map(str, listed)))} state a size; simulate each")
    wanted = None if SIZE in resources else resources
    given = None if nodes is None else read_nodes(nodes, capacity, wanted)
    # Equal nodes have none of the recorded names, so there the limits stay as they are stated.
    are_equal = isinstance(nodes, str) and is_count(nodes)
    parts = []
    for path, jobs in listed.items():
        recorded = None if are_equal else recorded_nodes_in(path)
        own = read_nodes(recorded, None, wanted) if recorded else given
        if own is None:
            raise InputError(f"{path} is no folder with a nodes.csv, so the nodes must be given")
        jobs = as_gangs(jobs, own, most_nodes) if jobs.spans_nodes else jobs
        if not are_equal:  # Each part has its own meaning for the name of a set.
            allowed = [n for n, _ in zip(allowed_nodes_of(jobs, own), jobs.names, strict=False)]
            jobs = replace(jobs, allowed_nodes=allowed, node_sets=None, models=None)
        parts.append(Part(path, jobs, own, recording_of(path)))
    parts = on_one_clock(parts)
    joined = JoinedJobs(parts)
    recording = _described(parts, joined.jobs)
    if recording and recording.growth:
        untie(joined.jobs)
    if len(parts) > 1:
        _tell(parts, joined, recording)
    if not (given and are_equal):
        pool = OnePool(parts, given, joined.sharing)
        given = pool.take_in(joined.jobs)
        if recording and (largest := pool.largest.recording):
            marks = {name: getattr(largest, name) for name in _OF_THE_POOL}
            recording = structs.replace(recording, **marks)
    return Together(_listed(parts, joined.jobs), given, recording, joined.jobs, blind_spots(parts))


def _listed(parts: Sequence[Part], jobs: Sequence[SeenJob]) -> JobList:
    def copied(columns: dict[Part, list[Any] | None], blank: Any) -> list[Any]:
        return [each[job.at] if (each := columns[job.part]) else blank for job in jobs]

    def column(name: str) -> list[Any] | None:
        columns = {part: getattr(part.jobs, name) for part in parts}
        return copied(columns, _BLANKS.get(name)) if any(columns.values()) else None

    resources = dict.fromkeys(r for part in parts for r in part.jobs.amounts)
    return JobList(
        [job.name for job in jobs],
        [job.arrival for job in jobs],
        [job.duration for job in jobs],
        {r: copied({part: part.jobs.amounts.get(r) for part in parts}, 0) for r in resources},
        priorities=column("priorities"),
        allowed_nodes=[job.allowed_nodes for job in jobs],
        node_sets=column("node_sets"),
        models=column("models"),
        started=[job.started for job in jobs] if all(p.jobs.started for p in parts) else None,
        groups=[job.group for job in jobs],
        templates=[job.template for job in jobs],
        namespaces=column("namespaces"),
        estimates=column("estimates"),
        time_limits=column("time_limits"),
        min_counts=[job.min_count for job in jobs],
        run_names=[job.run for job in jobs],
        afters=[tuple(parent.name for parent in job.after) for job in jobs],
        lags=[job.lag for job in jobs],
        schedulers=[job.scheduler for job in jobs],
        optional=tuple(
            r
            for r in resources
            if all(r in part.jobs.optional for part in parts if r in part.jobs.amounts)
        ),
        unitless={r: title for part in parts for r, title in part.jobs.unitless.items()},
    )


def _described(parts: Sequence[Part], jobs: Sequence[SeenJob]) -> Recording | None:
    every = [part.recording for part in parts if part.recording]
    if len(every) < len(parts):
        return None
    origin = nanos_of(every[0].start)
    sources, namespaces = {each.source for each in every}, [each.namespaces for each in every]
    return structs.replace(
        every[0],
        source=min(sources, key=_BLINDEST_FIRST.index),  # It says how far to trust the whole.
        end=max(each.end for each in every),
        gaps=tuple(
            Gap(moment_at(origin + start), moment_at(origin + int(end)))
            for start, end in blind_spots(parts)[:-1]
        ),
        namespaces=tuple(sorted(set().union(*namespaces))) if all(namespaces) else (),
        devices=tuple(sorted({name for each in every for name in each.devices})),
        unseen=tuple(dict.fromkeys(what for each in every for what in each.unseen)),
        growth=joined_growth(parts),
        caveats=Caveats(
            running_before=tuple(job.name for job in jobs if not job.was_seen_to_start),
            unfinished=tuple(job.name for job in jobs if job.is_unfinished),
            end_unseen=tuple(job.name for job in jobs if job.is_end_unseen),
            interrupted=tuple(job.name for job in jobs if job.is_interrupted),
            services=tuple(job.name for job in jobs if job.is_service),
        ),
    )


def _tell(parts: Sequence[Part], joined: JoinedJobs, recording: Recording | None) -> None:
    order = ", ".join(str(part.path) for part in parts)
    notice(f"joining {order}{', at their real times' if recording else ''}")
    if undated := [str(part.path) for part in parts if not part.recording]:
        notice(
            f"without a recording.json the real times of {some(undated)} are unknown, so each "
            "follows the one before, unless their pods show that they overlap"
        )
    if joined.repeats:
        notice(
            f"{counted(joined.repeats, 'row')} repeated a pod of an earlier one, which counts once"
        )
    if recording and recording.gaps:
        notice(told_of_gaps(recording.gaps))
    if len({part.recording.namespaces for part in parts if part.recording}) > 1:
        notice("they were recorded with different --namespace, so some times lack some pods")
