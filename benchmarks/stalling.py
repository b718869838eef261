"""`python -m benchmarks.stalling` runs the experiment behind the threshold of `--stall`."""

from fractions import Fraction
from statistics import geometric_mean, mean

import click

from benchmarks.rows import markdown
from benchmarks.waits.figures import NO_WAIT
from policies.core.options import Options
from policies.core.virtual.configured import Configured
from simulator.engine import simulate
from simulator.statistics import summarise
from simulator.synthetic import Synthetic, parse_durations, parse_sizes
from simulator.workload import Workload

SEEDS = 2
THRESHOLDS = [Fraction(text) for text in ("1/100", "1/10", "1/2")]
CASES = [  # Each has sizes, durations, nodes and a load.
    ("discrete:0.2=2,0.5=1", "fixed:100", 1, 0.918),
    ("uniform:0.1,0.9", "exponential:100", 5, 0.65),
    ("uniform:0.01,0.19", "exponential:100", 5, 0.65),
    ("discrete:0.05=2,0.1=2,0.2=2,0.33=2,0.6,0.73", "fixed:100", 20, 0.65),
    ("uniform:0.02,0.6", "lognormal:100,1.5", 20, 0.65),
]


def wait(workloads: list[Workload], policy: str, stall: bool) -> float:
    summaries = (
        summarise(each, simulate(each, policy, Options(stall=stall))) for each in workloads
    )
    # A short simulation may have no waiting at all, and the ratio must still exist.
    return max(NO_WAIT, mean(each.size_weighted_wait for each in summaries))


@click.command()
@click.option("--jobs", default=10_000, type=click.IntRange(100), help="In each simulation.")
def main(jobs: int) -> None:
    cases = [
        [
            Synthetic(parse_sizes(sizes), parse_durations(law), jobs, load, seed=s).on_equal_nodes(
                n
            )
            for s in range(SEEDS)
        ]
        for sizes, law, n, load in CASES
    ]
    print(markdown(["Policy", "Threshold", *(sizes for sizes, *_ in CASES), "Geometric mean"]))
    for policy in ("vqs", "vqs-bf"):
        plain = [wait(case, policy, stall=False) for case in cases]
        for threshold in THRESHOLDS:
            Configured.stall_threshold = threshold
            ratios = [wait(c, policy, stall=True) / p for c, p in zip(cases, plain, strict=True)]
            figures = (f"{ratio:.2f}" for ratio in (*ratios, geometric_mean(ratios)))
            print(markdown([policy, str(threshold), *figures]), flush=True)


if __name__ == "__main__":
    main()
