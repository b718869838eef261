"""Turn a workload's pool into one that an autoscaler grows: choose its fixed and its new nodes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache
from itertools import count, islice

from policies.core.amounts import Amounts, fits
from policies.core.errors import InputError
from policies.core.model import NodeNames
from simulator.workload import Autoscale, Workload
from snugfit_common.autoscale import AutoscaleFlag, format_autoscale
from snugfit_common.wording import counted, notice, some


def growing(workload: Workload, flag: AutoscaleFlag, fixed: int | None = None) -> Workload:
    """Return the workload with its pool at the limit. New nodes are like the commonest.

    Its own nodes stay, unless a count of `fixed` ones takes their place. Even then, those that some
    job cannot do without can be bought.
    """
    check_limit(flag, len(workload.nodes) if fixed is None else fixed)
    usual, open_limits = _commonest(workload)
    model = max(usual, key=workload.nodes.__getitem__)
    needed = _needed(workload, model, open_limits)
    if fixed is None:
        fixed, first, last = len(workload.nodes), list(workload.nodes), []
    else:
        needed = last = needed[: flag.most - 1]
        first = sorted(set(usual).difference(last))[: min(fixed, flag.most - len(last))]
    new = list(islice(_new_names(workload, flag.most), flag.most - len(first) - len(last)))
    if new and len(usual) < len(workload.nodes):
        notice(f"the nodes differ, so new ones are like {some([model])}, of the usual kind")
    if new and needed:
        notice(f"some jobs can use no new node, and have only {some(needed)}")
    originals = {name: name for name in first} | dict.fromkeys(new, model) | {n: n for n in last}

    @cache
    def widened(limit: NodeNames) -> NodeNames:
        return frozenset([*limit, *new]) if limit in open_limits else limit

    return replace(
        workload,
        nodes={name: workload.nodes[original] for name, original in originals.items()},
        jobs=[
            job._replace(allowed_nodes=widened(job.allowed_nodes)) if job.allowed_nodes else job
            for job in workload.jobs
        ],
        idle_devices={
            device: {name: counts[old] for name, old in originals.items() if old in counts}
            for device, counts in workload.idle_devices.items()
        },
        autoscale=Autoscale(fixed, flag.boot, flag.idle, flag.delay),
    )


def pool_as_flags(workload: Workload) -> list[str]:
    """Return the flags that make a pool grow as this one does. A fixed pool has none."""
    if (autoscale := workload.autoscale) is None:
        return []
    flag = AutoscaleFlag(len(workload.nodes), autoscale.boot, autoscale.idle, autoscale.delay)
    return ["--nodes", str(autoscale.fixed), "--autoscale", format_autoscale(flag)]


def check_limit(flag: AutoscaleFlag, fixed: int) -> None:
    if fixed > flag.most:
        raise InputError(
            f"--autoscale max={flag.most} is below the {counted(fixed, 'node')} that the pool "
            "starts with; max counts those too, so raise it, or give fewer --nodes"
        )


def _commonest(workload: Workload) -> tuple[list[str], set[NodeNames]]:
    """Return the nodes of the commonest kind, and the jobs' limits that admit one more of them.

    A kind that most jobs cannot use is passed over, unless all are so.
    """
    devices = workload.idle_devices.values()
    # Machines of one type differ by a little memory, so only two digits count.
    sizes = {
        name: (*(f"{amount:.2g}" for amount in capacity), *(each.get(name) for each in devices))
        for name, capacity in workload.nodes.items()
    }
    of_size = Counter(sizes.values())
    jobs_with = Counter(job.allowed_nodes for job in workload.jobs if job.allowed_nodes)
    limits_of: dict[str, list[NodeNames]] = {name: [] for name in sizes}
    for limit in jobs_with:
        for name in filter(sizes.__contains__, limit):
            # A job that may use just one of several equal nodes is pinned, and no new one will do.
            if len(limit) > 1 or of_size[sizes[name]] == 1:
                limits_of[name].append(limit)
    kinds: dict[object, list[str]] = {}
    for name, size in sizes.items():
        kinds.setdefault((size, *limits_of[name]), []).append(name)

    def rank(names: list[str]) -> tuple[int, int, Amounts]:
        admitted = sum(jobs_with[limit] for limit in limits_of[names[0]])
        return len(names), admitted, workload.nodes[names[0]]

    shapes = Counter((job.request, job.allowed_nodes) for job in workload.jobs)

    def suits_most_jobs(names: list[str]) -> bool:
        capacity, limits = max(map(workload.nodes.__getitem__, names)), {None, *limits_of[names[0]]}
        suited = (n for (r, limit), n in shapes.items() if limit in limits and fits(r, capacity))
        return 2 * sum(suited) >= len(workload.jobs)

    ranked = sorted(kinds.values(), key=rank, reverse=True)
    usual = next(filter(suits_most_jobs, ranked), ranked[0])
    return usual, set(limits_of[usual[0]])


def _needed(workload: Workload, model: str, open_limits: Collection[NodeNames]) -> list[str]:
    """Return the nodes that could hold a job that no new node could.

    Their sizes take turns, so that a low limit leaves some of each.
    """
    nodes, needed = workload.nodes, set[str]()
    for request, limit in {(job.request, job.allowed_nodes) for job in workload.jobs}:
        if not (fits(request, nodes[model]) and (limit is None or limit in open_limits)):
            allowed = nodes.keys() if limit is None else nodes.keys() & limit
            needed.update(name for name in allowed - needed if fits(request, nodes[name]))
    turns = defaultdict[Amounts, Iterator[int]](count)
    return sorted(sorted(needed), key=lambda name: next(turns[nodes[name]]))


def _new_names(workload: Workload, most: int) -> Iterator[str]:
    taken = set(workload.nodes).union(*{job.allowed_nodes or () for job in workload.jobs})
    names = (f"new-{number:0{len(str(most))}}" for number in count())
    return (name for name in names if name not in taken)
