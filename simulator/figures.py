"""These are the figures that users get, in Python and as JSON. Their names are public."""

from dataclasses import asdict, dataclass
from math import isinf

from snugfit_common.duration import format_time, signed
from snugfit_common.notebook import as_html, short

RECORDED = "recorded"  # What the cluster really did is shown as a policy of this name.
RUN_FIGURES = ("runs", "run_delay", "p95_run_delay", "max_run_delay", "run_time")


@dataclass(frozen=True)
class Summary:
    """A summary has one simulation's figures.

    Times are seconds, and docs/simulator.md defines each. The members that make a gang's minimum
    count as one job, which has the sum of their sizes and waits from the last one's arrival.

    Of what really happened, the node-hours are known only if `record` saw the pool grow, and they
    then cover the whole recording. The utilisation is unknown with `--autoscale`. An unknown figure
    is NaN, or null in JSON, where `never_started` also takes the place of `unplaceable`.
    """

    policy: str
    jobs: int
    unplaceable: int  # These could not start even on an empty pool, or their gang lacks members.
    mean_wait: float = 0.0
    size_weighted_wait: float = 0.0  # Sizes are shares of the largest node.
    p99_wait: float = 0.0
    large_p99_wait: float = 0.0
    max_wait: float = 0.0
    # These two are means over the makespan, so a few long jobs at the end lower both.
    mean_queue: float = 0.0
    utilisation: float = 0.0
    makespan: float = 0.0
    # `statistics.is_growing` has the test. In a close case, use more jobs and several seeds.
    unstable: bool = False
    runs: int = 0  # A lone job is one.
    run_delay: float = 0.0
    p95_run_delay: float = 0.0
    max_run_delay: float = 0.0
    run_time: float = 0.0
    # A fixed node counts for the makespan, and a bought one from its order to its removal.
    node_hours: float = 0.0

    def _repr_html_(self) -> str:
        figures = asdict(self)
        return _figures_as_html(short(figures.pop("policy")), figures)


@dataclass(frozen=True, repr=False)
class Interval:
    """An interval says how much of a figure one schedule saves over another, and how surely.

    Times are seconds, as means over the jobs or runs. Node-hours are a total, in hours.
    """

    figure: str  # It is `run_delay`, `mean_wait`, `size_weighted_wait` or `node_hours`.
    before: float  # This is the baseline's figure.
    after: float
    saved: float
    # These are the ends of the 95% interval of what is saved. With too few stretches to tell, `low`
    # is minus infinity, or null in JSON, and `high` is `before`.
    low: float
    high: float
    stretches: int  # The recording was cut into so many nearly independent parts.

    @property
    def spans_zero(self) -> bool:
        """Say whether there is too little data to tell a gain from a loss."""
        return self.low <= 0 <= self.high

    def __repr__(self) -> str:
        doubt = ", too little data" * self._is_in_doubt
        saved = f"{self._written(self.saved)} saved of {self.figure}"
        return f"<Interval: {saved}, 95% interval {self._ends}{doubt}>"

    def _repr_html_(self) -> str:
        headings = "figure", "before", "after", "saved", "95% interval", "stretches"
        times = map(self._written, (self.before, self.after, self.saved))
        row = self.figure, *times, self._ends, f"{self.stretches:,}"
        if self._is_in_doubt:
            finding = "Too little data to tell a gain from a loss"
        else:
            finding = "A gain" if self.low > 0 else "A loss" if self.high < 0 else "No difference"
        return as_html(finding, [[headings, row]], [])

    @property
    def _is_in_doubt(self) -> bool:
        """Say whether it spans zero, unless the two schedules are the same in every stretch."""
        return self.spans_zero and self.low < self.high

    @property
    def _ends(self) -> str:
        ends = map(self._written, (self.low, self.high))
        return "unknown" if isinf(self.low) else " to ".join(ends)

    def _written(self, value: float) -> str:
        return f"{value:z,.2f}" if self.figure == "node_hours" else signed(value)


@dataclass(frozen=True)
class Bound:
    """A bound has the figures that `snugfit bound -o json` prints beside `"format": 1`.

    If all jobs arrive at once, they have no rate, so `offered` and the two counts that depend on it
    are None.
    """

    # The limit, rho*, lies between these. It is the most jobs that could run at once, on average.
    lower: float
    upper: float
    offered: float | None  # This is the arrivals a second, times the mean duration.
    gap: float  # This is `upper / lower - 1`.
    nodes: int  # So many were given.
    fewest_nodes: int | None  # With fewer, no scheduler keeps up.
    enough_nodes: int | None  # With these, an ideal scheduler does.
    unplaceable: int  # So many jobs were left out, because no node could hold them.

    def _repr_html_(self) -> str:
        return _figures_as_html("The most that any scheduler could carry", asdict(self))


def _figures_as_html(title: str, figures: dict[str, float | None]) -> str:
    """List figures under the names of their attributes, in the formats of the tables."""

    def written(name: str, value: float | None) -> str:
        if value is None or isinstance(value, bool):
            return str(value)
        if name.endswith(("_wait", "_delay", "_time", "makespan")):
            return format_time(value)
        if name in ("utilisation", "gap"):
            return f"{value:.1%}"
        return f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"

    rows = [(name, written(name, value)) for name, value in figures.items()]
    return as_html(title, [[("figure", "value"), *rows]], [])
