"""The conclusion in a sentence, and the catch if there is one."""

from collections.abc import Sequence
from typing import NamedTuple

from simulator.figures import Summary
from simulator.table import BASELINE, format_time

NOTICEABLE = 0.02  # A smaller difference between two waits is called none.
_REFERENCES = (BASELINE, "least-allocated")  # What a cluster has without us.
_OTHER_WAITS = {
    "mean_wait": "the plain mean wait",
    "p99_wait": "the 99th percentile",
    "large_p99_wait": "the 99th percentile of large jobs",
}


class Verdict(NamedTuple):
    sentence: str
    detail: str = ""


def best_of(summaries: Sequence[Summary]) -> Summary:
    """The shortest size-weighted wait among stable runs. A tie goes to the baseline.

    The plain mean would reward starving a few large jobs for the sake of many small ones.
    """
    return min(summaries, key=lambda s: (s.unstable, s.size_weighted_wait, s.policy != BASELINE))


def reference_of(summaries: Sequence[Summary]) -> Summary | None:
    return next((s for name in _REFERENCES for s in summaries if s.policy == name), None)


def conclude(summaries: Sequence[Summary]) -> Verdict:
    best, reference = best_of(summaries), reference_of(summaries)
    wait = format_time(best.size_weighted_wait)
    if best.unplaceable == best.jobs:
        return Verdict("No node could hold any of these jobs.", "Check the units of both files.")
    if not any(summary.max_wait for summary in summaries):
        return Verdict("No job had to wait, so there is nothing here for a policy to improve.")
    if best.unstable:
        return Verdict(
            "The queue kept growing under every policy tried: these nodes do not carry this load.",
            f"It was least bad under {best.policy}, with a size-weighted wait of {wait}.",
        )
    if len(summaries) == 1:
        return Verdict(f"Under {best.policy}, jobs wait {format_time(best.mean_wait)} on average.")
    if reference is None:
        return Verdict(
            f"Of the stable runs, {best.policy} has the shortest size-weighted wait, {wait}."
        )
    if reference.unstable:
        return Verdict(
            f"{best.policy} carries this load with a size-weighted wait of {wait}, "
            f"while under {reference.policy} the queue keeps growing."
        )
    if best.size_weighted_wait >= (1 - NOTICEABLE) * reference.size_weighted_wait:
        return Verdict(
            f"No policy tried does much better than {reference.policy} here, "
            f"with its size-weighted wait of {format_time(reference.size_weighted_wait)}."
        )
    return Verdict(
        f"{best.policy} cuts the size-weighted wait to "
        f"{format_time(best.size_weighted_wait, reference.size_weighted_wait)}, "
        f"from {format_time(reference.size_weighted_wait)} under {reference.policy}.",
        _other_waits(best, reference),
    )


def _other_waits(best: Summary, reference: Summary) -> str:
    changes = []
    for figure, words in _OTHER_WAITS.items():
        new, old = getattr(best, figure), getattr(reference, figure)
        if abs(new - old) > NOTICEABLE * old:
            way = "falls" if new < old else "rises"
            changes.append(f"{words} {way} from {format_time(old)} to {format_time(new, old)}")
    return f"With it, {'; '.join(changes)}." if changes else ""
