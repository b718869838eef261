"""Say how sure a gain is, and how much more it would take to be sure."""

from collections import Counter
from math import ceil, isinf

from policies.core.amounts import SECOND
from simulator.figures import Interval
from simulator.verdict.changes import Changes
from simulator.verdict.checks import A_WEEK
from simulator.verdict.evidence import Evidence
from simulator.verdict.stretches import FEWEST_STRETCHES
from simulator.verdict.wording import FIGURES
from simulator.verdict.yardstick import Yardstick
from snugfit_common.duration import format_time, signed
from snugfit_common.units import DAY

USUAL_DAYS = 10  # They hold a whole week, and kube-prometheus-stack keeps so many.
LEAST_MORE, BLIND_GUESS, MOST_MORE = 1.5, 3, 10  # These are multiples of a recording's length.
RUNS_FOR_A_TAIL = 100  # Then five of them are beyond the 95th percentile.

IF_LOAD_STAYS = "if the load stays so high"
NO_INTERVAL = (
    f"Jobs wait in fewer than {FEWEST_STRETCHES} separate stretches, which is too little data for "
    "an interval."
)


def describe(interval: Interval, yardstick: Yardstick) -> str:
    figure = FIGURES[interval.figure]
    if interval.low == interval.high == 0:
        return f"None: {figure} is the same under both policies in every stretch."
    gain = f"{signed(interval.saved)}{_in_percent(interval, interval.saved)} off {figure}."
    if interval.saved < 0:
        loss = f"{signed(-interval.saved)}{_in_percent(interval, -interval.saved)}"
        gain = f"A loss of {loss} in {figure}."
    if isinf(interval.low):
        bound = f" But there is only {format_time(interval.before)} to gain."
        return f"{gain} {NO_INTERVAL}{'' if yardstick.leaves_open(interval) else bound}"
    ends = f"{signed(interval.low)} to {signed(interval.high)}"
    ends += _in_percent(interval, interval.low, interval.high)
    sure = f"The 95% interval{' of the gain' if interval.saved < 0 else ''} is {ends}"
    return f"{gain} {sure}, from {interval.stretches} stretches.{around_zero(interval, yardstick)}"


def around_zero(interval: Interval, yardstick: Yardstick) -> str:
    if not interval.spans_zero:
        return ""
    but = "" if yardstick.leaves_open(interval) else ", but any gain here is too small to matter"
    return f" It spans zero: that is too little data to tell a gain from a loss{but}."


def _in_percent(interval: Interval, *times: float) -> str:
    if not interval.before:
        return ""
    return f" ({' to '.join(f'{time / interval.before:z,.0%}' for time in times)})"


def days_that_differ(changes: Changes, interval: Interval, yardstick: Yardstick) -> str:
    """Say how the single days come out, if one of them would tell another story than the rest."""
    days = Counter(changes.by_day(interval.figure, yardstick.felt))
    if len(days) < 2:
        return ""
    return (
        f" Single days differ: a gain on {days['gains']:,}, a loss on {days['pays']:,}, "
        f"and no change on {days['same']:,}."
    )


def too_short(covered: float, what: str = "This recording") -> str:
    length = f"covers only {format_time(covered)}" if covered else "is only one moment"
    return (
        f"{what} {length}, which is too little data to speak for a week. Busy and quiet days of "
        "one cluster often give opposite answers."
    )


def thin_tail(evidence: Evidence) -> str:
    """Say so if all that stands against a sure gain is a percentile of a few runs."""
    new, old = evidence.challenger, evidence.incumbent
    is_alone = evidence.yardstick.spoilers(new, old) == ["p95_run_delay"]
    if not (is_alone and evidence.interval.low > 0 and old.runs < RUNS_FOR_A_TAIL):
        return ""
    return f"With only {old.runs} runs, the rise in the 95th percentile may be chance."


def never_drains(changes: Changes) -> str:
    return f"The gain comes from one queue, which keeps growing under {changes.before.policy}."


def how_many_more(days: int, covered: float) -> str:
    had = round(covered / (DAY / SECOND))
    return f" ({days - had:,} more than this has)" if had else ""


def days_wanted(interval: Interval, worthwhile: float, covered: float) -> int:
    """Return about how many days in all would settle whether there is a gain."""
    if covered < A_WEEK:
        return USUAL_DAYS
    return ceil(times_as_much(interval, worthwhile) * covered / (DAY / SECOND))


def times_as_much(interval: Interval, worthwhile: float) -> float:
    """Return how many times the data would do. An interval narrows with the root of the length.

    It must come to leave out either zero, or the least gain that is `worthwhile`.
    """
    room = max(interval.saved, worthwhile - interval.saved)
    if isinf(interval.low) or not room:
        return BLIND_GUESS
    return min(max(((interval.saved - interval.low) / room) ** 2, LEAST_MORE), MOST_MORE)
