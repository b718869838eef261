"""Decide which stored results still hold, once snugfit or a policy has changed.

A digest says only that the code is different, and most changes to snugfit leave most policies
alone. So we repeat a few of each policy's simulations, and keep them all if every figure is the
same. An edit to a policy's own package is meant to change something, which a few might not show.
"""

from dataclasses import asdict
from math import isclose

from simulator.figures import Summary
from simulator.sweep.code import differ_only_in_snugfit
from simulator.sweep.points import Point
from simulator.sweep.searches import Executor
from simulator.sweep.store import Store, Summaries, figures_in
from snugfit_common.wording import counted, notice


def recheck(store: Store, execute: Executor) -> None:
    samples = (point for summaries in store.foreign.values() for point in _sample(summaries))
    missing = [point for point in dict.fromkeys(samples) if point not in store.done]
    repeated = dict(execute(missing)) if missing else {}
    today = store.done | repeated
    for policy in dict.fromkeys(policy for policy, _ in store.foreign):
        same: Summaries = {}
        changed: Summaries = {}
        by_code = {
            code: summaries for (name, code), summaries in store.foreign.items() if name == policy
        }
        for code, summaries in by_code.items():
            agree = all(
                _agree(summaries[point], today[point]) for point in summaries.keys() & today.keys()
            )
            if agree and differ_only_in_snugfit(code, store.codes[policy]):
                same |= summaries
            else:
                changed |= summaries
        new = {point: summary for point, summary in repeated.items() if point.policy == policy}
        for point, summary in new.items():
            if point in same:
                store.add_check(point, summary)
            else:
                store.add(point, summary)
        store.keep(same)
        if new:  # Otherwise an earlier sweep has said it.
            _say(policy, len(same), len(changed.keys() - same.keys()), len(new))


def _sample(summaries: Summaries) -> list[Point]:
    """Choose the points to repeat: the longest waits, middling ones, and the largest pool.

    Policies differ only where jobs wait.
    """
    by_wait = sorted(summaries, key=lambda point: summaries[point].mean_wait, reverse=True)
    largest = max(reversed(by_wait), key=lambda point: point.nodes)
    return [by_wait[0], by_wait[len(by_wait) // 2], largest]


def _agree(stored: Summary, today: Summary) -> bool:
    """Return whether two summaries are equal, but for floats that were summed in another order."""
    new = asdict(today)
    return all(
        isclose(old, new[figure], rel_tol=1e-9) if isinstance(old, float) else old == new[figure]
        for figure, old in figures_in(stored).items()
    )


def _say(policy: str, kept: int, redone: int, repeated: int) -> None:
    if kept:
        notice(
            f"{policy}: keeping {counted(kept, 'simulation')} of other code, since the "
            f"{repeated:,} that we repeated came out the same; "
            "to redo them all, choose another --out"
        )
    if redone:
        notice(
            f"{policy}: redoing {counted(redone, 'simulation')} of other code, since the policy "
            "has changed; the old ones stay in runs.jsonl"
        )
