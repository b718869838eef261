"""State what the paper says about each experiment, as tests on what was measured."""

from collections.abc import Callable
from dataclasses import dataclass

from simulator.reproduce.measure import Cells

COMPARABLE = 1.5  # Queues within this factor of each other are comparable.
BEST_FIT = ("bf-js", "vqs-bf")

Test = Callable[[Cells], bool]


@dataclass(frozen=True)
class PaperClaim:
    text: str
    holds: Test
    robust: bool = True  # If so, it holds for any seed or trace, and to miss it is our fault.


def _stable(*policies: str) -> Test:
    return lambda cells: not any(c.unstable for (_, p), c in cells.items() if p in policies)


def _grows(policy: str) -> Test:
    """Test that a queue grows in at least half of the seeds.

    When it takes off is down to chance.
    """
    return lambda cells: all(
        2 * cell.unstable >= len(cell.measurements) for (_, p), cell in cells.items() if p == policy
    )


def _shorter(
    these: tuple[str, ...], those: tuple[str, ...], at: Callable[[float], bool] = lambda _: True
) -> Test:
    return lambda cells: all(
        cell.mean < cells[setting, other].mean
        for (setting, policy), cell in cells.items()
        for other in those
        if policy in these and at(setting)
    )


def _comparable(cells: Cells) -> bool:
    pairs = ([cells[alpha, p].mean for p in BEST_FIT] for alpha, _ in cells if alpha <= 0.95)
    return all(max(pair) <= COMPARABLE * min(pair) for pair in pairs)


_VQS_IS_WORST = PaperClaim("VQS queues more than BF-J/S and VQS-BF", _shorter(BEST_FIT, ("vqs",)))

CLAIMS = {
    "vqs-unstable": [
        PaperClaim("VQS is unstable", _grows("vqs")),
        PaperClaim("BF-J/S and VQS-BF are stable", _stable(*BEST_FIT)),
    ],
    "bf-unstable": [
        PaperClaim("VQS is stable", _stable("vqs")),
        PaperClaim("BF-J/S is unstable", _grows("bf-js")),
        # The paper argues that the server locks into a bad mix some day, but not how soon.
        PaperClaim("VQS-BF is unstable", _grows("vqs-bf"), robust=False),
    ],
    "uniform-small": [
        _VQS_IS_WORST,
        PaperClaim("BF-J/S and VQS-BF are comparable up to alpha 0.95", _comparable),
        PaperClaim(
            "Above alpha 0.95, BF-J/S queues less than VQS-BF",
            _shorter(("bf-js",), ("vqs-bf",), lambda alpha: alpha > 0.95),
            robust=False,
        ),
    ],
    "uniform-large": [
        _VQS_IS_WORST,
        PaperClaim("BF-J/S queues less than VQS-BF", _shorter(("bf-js",), ("vqs-bf",))),
    ],
    "google": [
        PaperClaim(
            "As traffic grows, BF-J/S and VQS-BF queue less than VQS and FIFO-FF",
            _shorter(BEST_FIT, ("vqs", "fifo-ff"), lambda scaling: scaling > 1),
            robust=False,
        ),
        PaperClaim(
            "At higher traffic, VQS-BF queues less than BF-J/S",
            _shorter(("vqs-bf",), ("bf-js",), lambda scaling: scaling > 1.3),
            robust=False,
        ),
    ],
}
