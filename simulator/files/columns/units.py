"""Find amounts whose unit cannot be the one that was meant, and name the cure."""

from collections.abc import Iterator
from statistics import median_high

from policies.core.amounts import CPU, MEMORY, PODS, is_bytes
from simulator.files.columns.sources import Source, as_flag
from simulator.files.listing import JobList, NodeList
from simulator.synthetic import WHOLE
from simulator.workload import Workload, gangs_of, how_to_enlarge
from snugfit_common.columns import SIZE
from snugfit_common.quantity import CORE, format_amount
from snugfit_common.units import BINARY_UNITS, GI, MI, TI
from snugfit_common.wording import counted

_MOST_MEMORY = 16 * TI  # Hardly a node has more, and hardly a job asks for more.
_LEAST_MEMORY = MI  # No container runs in less.
_MOST_CORES = 2000  # No node has more.


def doubtful_units(jobs: JobList, nodes: NodeList) -> Iterator[str]:
    for resource, amounts in jobs.amounts.items():
        title = jobs.unitless.get(resource)
        largest = max(nodes.amounts.get(resource, [0]))
        if resource != SIZE and largest and any(amounts):
            # A job that spans nodes may well ask for more than one has, unless theirs is tiny.
            spans = jobs.spans_nodes and largest >= (GI if is_bytes(resource) else CORE)
            over = [] if spans else [amount for amount in amounts if amount > largest]
            doubt = _misread(resource, over, largest, title) if over else None
            if doubt := doubt or _too_small(resource, amounts, largest, title):
                yield doubt


def why_nothing_fits(workload: Workload) -> str:
    """Return a sentence with the likely cause and cure, for a workload in which no job fits."""
    return f"No job fits any node: {_cause(workload)}."


def _cause(workload: Workload) -> str:
    jobs = workload.jobs
    too_large = {}
    for at, resource in enumerate(workload.resources):
        largest = max(capacity[at] for capacity in workload.nodes.values())
        if over := [job.request[at] for job in jobs if job.request[at] > largest]:
            too_large[resource] = over, largest
    if too_large:
        resource = max(too_large, key=lambda resource: len(too_large[resource][0]))
        over, largest = too_large[resource]
        if 2 * len(over) >= len(jobs):
            return _misread(resource, over, largest, resource) or _too_large(
                resource, min(over), largest
            )
    if any(job.allowed_nodes is not None for job in jobs):
        return (
            "the nodes that they are limited to are missing or too small; "
            "give the nodes file that belongs with the jobs"
        )
    if gangs_of(workload):
        cure = how_to_enlarge(workload)
        return f"each gang lacks members for its min_count, or room for them all; {cure}"
    return "no node has enough of every resource at once; give larger nodes"


def _too_large(resource: str, least: int, largest: int) -> str:
    if resource == PODS:
        return "the nodes allow no pods; raise their 'pods'"
    if not largest:
        return f"they request {resource}, which no node has; add it to --capacity or the nodes file"
    if resource == MEMORY and largest % WHOLE == 0:  # These are sizes, in a unit that nobody wrote.
        return (
            f"they request {least / largest:.4g} times the largest node or more; "
            "give larger nodes, or write a size as a share of one, such as 0.4 or 40%"
        )
    return (
        f"they request {format_amount(resource, least)} of {resource} or more, and the largest "
        f"node has {format_amount(resource, largest)}; give larger nodes, or check both units"
    )


def _misread(resource: str, over: list[int], largest: int, title: str | None) -> str | None:
    """Name the unit that would explain these requests, which all exceed the largest node.

    `title` is that of their column, if it has bare numbers.
    """
    usual = median_high(over)
    if resource == CPU and largest < CORE <= usual <= largest * CORE:
        return _on_the_nodes(CPU, largest, largest * CORE)
    # People ask for 100, 250 or 500 millicores, but for 64 or 128 cores.
    is_round = usual >= 50 * CORE and not (usual % (10 * CORE) and usual % (25 * CORE))
    if resource == CPU and title and is_round and usual <= largest * CORE:
        cores = usual // CORE
        return f"no node has {cores} cpus; if that means {cores}m, {_state_unit(CPU, title, 'm')}"
    if is_bytes(resource) and largest % WHOLE and largest < GI and usual > 10 * largest:
        amounts = [largest * BINARY_UNITS[unit] for unit in _possible_units(largest, GI)]
        return _on_the_nodes(resource, largest, *amounts) if amounts else None
    return None


def _too_small(resource: str, amounts: list[int], largest: int, title: str | None) -> str | None:
    """Name the unit that would explain requests so small that no job would ever wait."""
    is_dwarfed = 1000 * max(amounts) <= largest
    if resource == CPU and is_dwarfed and largest >= _MOST_CORES * CORE:
        return _on_the_nodes(CPU, largest, largest // CORE)
    if not is_bytes(resource) or largest < 256 * _LEAST_MEMORY:
        return None  # The nodes may count in the jobs' own unit.
    # A request in Ki that is read as bytes is still some millions.
    least = 128 * _LEAST_MEMORY if title and is_dwarfed else _LEAST_MEMORY * (resource == MEMORY)
    if not (small := [amount for amount in amounts if 0 < amount < least]):
        return None
    usual = median_high(small)
    units = _possible_units(usual, _LEAST_MEMORY)
    if not units or (not title and usual % 1024 == 0):
        return None
    cure = f"write the unit in {counted(len(small), 'such row')}"
    if title:
        cure = _state_unit(resource, title, *units)
    meant = " or ".join(f"{usual}{unit}" for unit in units)
    return f"{usual} of {resource} is {usual:,} bytes; if it means {meant}, {cure}"


def _possible_units(number: int, least: int) -> list[str]:
    """Return every unit in which a bare number is a possible amount. Only its author can choose."""
    return [u for u in ("Gi", "Mi", "Ki") if least <= number * BINARY_UNITS[u] <= _MOST_MEMORY]


def _on_the_nodes(resource: str, stated: int, *meant: int) -> str:
    was, *cures = (f"{resource}={format_amount(resource, amount)}" for amount in (stated, *meant))
    unit = " bytes" if is_bytes(resource) and was[-1].isdigit() else ""
    cure = " or ".join(cures)
    return f"the nodes have {was}{unit}; you probably meant {cure}, in --capacity or the nodes file"


def _state_unit(resource: str, title: str, *units: str) -> str:
    flags = (as_flag({resource: Source(title, unit)}) for unit in units)
    return f"write it so, or add {' or '.join(flags)}"
