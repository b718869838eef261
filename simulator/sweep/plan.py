"""Turns the user's question into searches, and takes them forward a round at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from tqdm import tqdm

from policies.core.errors import InputError
from simulator.bound.capacity import Capacity, capacity_of
from simulator.figures import Summary
from simulator.files.listing import MAX_NODES
from simulator.resize import resized
from simulator.sweep.runs import Draw, Point
from simulator.sweep.searches import LoadSearch, NodeSearch, Search, Wait
from simulator.sweep.store import Store
from simulator.workload import Workload, gangs_of, unplaceable
from snugfit_common.wording import counted, notice

MIN_JOBS, MAX_JOBS = 20_000, 2_000_000  # In a run whose length we choose.
TURNOVERS = 20  # How often the nodes' contents should be replaced during a run.

Runner = Callable[[Sequence[Point]], Iterable[tuple[Point, Summary]]]


@dataclass(frozen=True)
class Question:
    policies: Sequence[str]
    seeds: int
    loads: Sequence[float] = ()
    node_counts: Sequence[int] = ()
    wait: Wait | None = None
    count: int | None = None  # Jobs in a run.
    is_made_up: bool = False  # If not, the search for nodes replays the jobs as they are.


def load_searches(workload: Workload, question: Question) -> list[LoadSearch]:
    if question.wait and not question.loads:
        return []
    if gangs_of(workload):
        notice("a sweep over loads draws jobs one by one, so it has no gangs; --wait replays them")
    searches = []
    for nodes in question.node_counts or [len(workload.nodes)]:
        pool = resized(workload, nodes)
        if unplaceable(pool):
            raise InputError(
                f"a pool of {counted(nodes, 'node')} in this mix lacks the only ones that some "
                "jobs fit; raise --node-counts"
            )
        limit = capacity_of(pool).bounds.upper
        count = question.count or _long_enough(workload, limit)
        searches += [
            LoadSearch(policy, question.loads, nodes, limit, count, question.seeds)
            for policy in question.policies
        ]
    return searches


def node_searches(workload: Workload, question: Question, capacity: Capacity) -> list[NodeSearch]:
    assert question.wait
    draws: Sequence[Draw | None] = [None]
    if question.is_made_up and capacity.offered:
        count = question.count or _long_enough(workload, capacity.offered)
        draws = [Draw(capacity.offered, count, seed) for seed in range(question.seeds)]
    first = min(capacity.nodes_for(capacity.bounds.upper) or capacity.nodes, MAX_NODES)
    most = min(len(workload.jobs) * capacity.nodes, MAX_NODES)  # A whole pool for every job.
    return [
        NodeSearch(policy, question.node_counts, question.wait, draws, first, most)
        for policy in question.policies
    ]


def carry_out(searches: Sequence[Search], store: Store, run: Runner) -> None:
    """The runs of a round go in parallel, and each is stored as soon as it ends."""
    pending = [(search, search.rounds()) for search in searches]
    with tqdm(total=0, unit=" runs", leave=False, disable=None) as bar:
        while wanted := [(s, setting) for s, rounds in pending for setting in next(rounds, ())]:
            points = dict.fromkeys(p for search, setting in wanted for p in search.points(setting))
            missing = [point for point in points if point not in store.done]
            bar.total = bar.n + len(missing)
            bar.refresh()
            for point, summary in run(missing) if missing else ():
                store.add(point, summary)
                bar.update()
            for search, setting in wanted:
                search.tried[setting] = [store.done[point] for point in search.points(setting)]


def _long_enough(workload: Workload, running: float) -> int:
    """Enough jobs to fill the nodes many times. Too few would make any load seem stable."""
    durations = np.array([job.duration for job in workload.jobs], float)
    # Long jobs hold most of the room, so they set the time that the nodes take to fill.
    needed = ceil(TURNOVERS * running * np.mean(durations**2) / np.mean(durations) ** 2)
    if needed > MAX_JOBS:
        notice(
            f"runs stop at {MAX_JOBS:,} jobs, though these nodes need {needed:,} to show their "
            "limit, so a policy may seem better than it is; sweep fewer nodes"
        )
    return min(max(needed, MIN_JOBS), MAX_JOBS)
