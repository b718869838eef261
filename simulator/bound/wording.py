"""Put the bound in an operator's words, or in JSON."""

from dataclasses import asdict
from math import ceil, floor, log10
from typing import Any

from simulator.bound.capacity import Capacity
from simulator.bound.limit import TOLERANCE
from simulator.workload import Workload, gangs_of
from snugfit_common.duration import format_time
from snugfit_common.wording import counted, notice


def as_json(capacity: Capacity, unplaceable: int) -> dict[str, Any]:
    return {"format": 1, **asdict(capacity.figures(unplaceable))}


def note_what_is_ignored(workload: Workload) -> None:
    if workload.autoscale:
        notice("the bound is for the pool at its max, as if all its nodes were always there")
    if gangs := gangs_of(workload):
        largest = max(each.minimum for each in gangs.values())
        notice(
            f"the bound takes the members of {counted(len(gangs), 'gang')} for separate jobs. It "
            "ignores that they start together, and the room that idles until all of them fit. So "
            "no scheduler carries more than it says, but even an ideal one may need more nodes: "
            f"the largest gang needs room for {largest:,} at once"
        )


def describe(capacity: Capacity, equal_nodes: bool) -> str:
    bounds, offered = capacity.bounds, capacity.offered
    limit = f"{_outward(bounds.lower, up=False)} to {_outward(bounds.upper, up=True)}"
    width = f"the bounds are {bounds.gap:.1%} apart"
    if bounds.gap < 0.0005:
        limit, width = f"{bounds.upper:,.{_places(bounds.upper)}f}", "the bounds agree"
    if bounds.gap > TOLERANCE:
        width += ", as close as a short search gets"
    limit_line = f"Limit:   {limit} of these jobs running at once, on average (rho*; {width})"
    pool = counted(capacity.nodes, "node")
    if offered is None:
        return (
            f"The jobs all arrive at once. On {pool}, no scheduler could finish them in less "
            f"than {format_time(capacity.least_seconds)}.\n\n{limit_line}"
        )

    share = _span(_percent(offered / bounds.upper), _percent(offered / bounds.lower))
    lines = [f"These jobs offer {share} of the most that any scheduler could carry on {pool}."]
    if capacity.is_exceeded:
        lines.append("At this pace the queue grows without end, whatever the scheduler.")
    elif offered >= bounds.lower:
        lines.append("That is at the limit: expect long waits, whatever the scheduler.")
    fewest, enough = capacity.fewest_nodes, capacity.nodes_for(bounds.lower)
    assert fewest is not None
    lines.append(
        f"Any scheduler needs at least {counted(fewest, 'node')}"
        + ("" if equal_nodes else " in the present mix")
        + ("." if enough == fewest else f"; an ideal one would keep up with {enough:,}.")
        + " Short waits take more: see `snugfit sweep --wait`."
    )
    if capacity.is_burst:
        lines.append(
            "That supposes that jobs keep coming, but these arrive in less time than one runs. "
            f"As a single burst, they take at least {format_time(capacity.least_seconds)}."
        )
    return "\n".join([*lines, "", limit_line, f"Offered: {offered:,.{_places(offered)}f}"])


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _percent(share: float) -> str:
    if share < 0.0001:
        return "under 0.01%"
    return f"{share:,.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _outward(rho: float, up: bool) -> str:
    """Round a bound outward, so that it is still a bound."""
    places = _places(rho)
    return f"{(ceil if up else floor)(round(rho * 10**places, 6)) / 10**places:,.{places}f}"


def _places(rho: float) -> int:
    return max(0, 2 - floor(log10(rho)))
