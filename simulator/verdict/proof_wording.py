"""Write the verdict on a recording that was made under snugfit: what it saved, and who lost."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import isinf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import SECOND
from simulator.figures import Interval
from simulator.verdict import certainty, helm
from simulator.verdict.changes import Team
from simulator.verdict.checks import A_WEEK
from simulator.verdict.choice import Action
from simulator.verdict.next_step import Again, Step
from simulator.verdict.proof import Proof
from simulator.verdict.verdict import (
    FEW_LEFT_OUT,
    IF_LONGER_AGREES,
    Caveat,
    Verdict,
    conditions_of,
    on_conditions,
    steps_for,
)
from simulator.verdict.wording import change, delay_and_time, title
from simulator.workload import is_service_in
from snugfit_common.duration import format_hours, format_time, signed
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.recording import NODES_FILE, SNUGFIT
from snugfit_common.wording import NAMES_SHOWN, counted, some

_ADVICE = {  # Each has the words that lead on to the saving.
    Action.KEEP: ("Keep snugfit", "it"),
    Action.GO_BACK: ("Go back to kube-scheduler", "snugfit"),
    Action.NOTHING: ("No difference that is worth a change", "snugfit"),
    Action.TOO_LITTLE_DATA: ("Too little data to tell whether snugfit helps", "so far it"),
}


class _Total(NamedTuple):
    """A total is a saving in the mean, times the number of jobs or runs."""

    what: str
    interval: Interval
    times: int

    def hours(self, mean: float) -> str:
        return signed(mean * self.times, format_hours)


def verdict_of(proof: Proof, again: Again, doubts: Sequence[Caveat]) -> Verdict:
    """Put a proof into words, with the `doubts` about the recording as a whole."""
    changes, (old, _) = proof.changes, proof.summaries
    totals = [
        _Total("waiting", changes.interval("mean_wait"), old.jobs - old.unplaceable),
        _Total("run time", changes.interval("run_delay"), old.runs),
    ]
    totals.sort(key=lambda total: total.interval.figure != proof.interval.figure)
    caveats, teams = [*doubts, *_caveats(proof, again)], changes.teams(proof.leeway)
    conditions, (advice, subject) = conditions_of(caveats), _ADVICE[proof.action]
    return Verdict(
        proof.action,
        f"{on_conditions(advice, conditions)}: {subject} {_saved(totals)}.",
        _reason(proof),
        _gain(proof, totals),
        _who_lost(teams, "run time" if proof.yardstick.goes_by_runs else "time"),
        doubts=[caveat.sentence for caveat in caveats],
        steps=_steps(proof, again, caveats),
        conditions=conditions,
        changes=changes,
        intervals=[total.interval for total in totals],
        teams=teams,
    )


def _saved(totals: Sequence[_Total]) -> str:
    first, second = (f"{t.hours(abs(t.interval.saved))} of {t.what}" for t in totals)
    verb, other = ("lost" if total.interval.saved < 0 else "saved" for total in totals)
    if verb == other:
        return f"{verb} {first} and {second}"
    return f"{verb} {first}, and {'added' if other == 'lost' else other} {second}"


def _reason(proof: Proof) -> str:
    old, new = proof.summaries
    changed = change("mean_wait", new, old, in_percent=True)
    if proof.yardstick.goes_by_runs:
        changed = f"{delay_and_time(new, old)}. For single jobs, {changed}"
        if new.run_delay < old.run_delay and new.mean_wait > old.mean_wait:
            changed += ", since those with time to spare give way"
    return f"From a replay under {title(old)} to what really happened, {changed}."


def _gain(proof: Proof, totals: Sequence[_Total]) -> str:
    interval = proof.interval
    if isinf(interval.low):
        return certainty.NO_INTERVAL
    if not (interval.before or interval.after):
        return ""
    ranges = [
        f"{t.hours(t.interval.low)} to {t.hours(t.interval.high)} of {t.what}"
        for t in totals
        if not isinf(t.interval.low)
    ]
    return (
        f"The 95% interval of the saving is {', and '.join(ranges)}, from {interval.stretches} "
        f"stretches.{certainty.around_zero(interval, proof.yardstick)}"
        f"{certainty.days_that_differ(proof.changes, interval, proof.yardstick)}"
    )


def _who_lost(teams: Sequence[Team], lost: str) -> str:
    losers = [team for team in reversed(teams) if team.outcome == "pays"]
    if not losers:
        return f"No namespace lost {lost}." if teams else ""
    named = [f"{some([t.namespace])} {format_hours(-t.saved)}" for t in losers[:NAMES_SHOWN]]
    more = f", and {len(losers) - NAMES_SHOWN:,} more" if len(losers) > NAMES_SHOWN else ""
    how_many = f"{len(losers):,} of {counted(len(teams), 'namespace')}"
    return f"{how_many} lost {lost}: {', '.join(named)}{more}."


def _caveats(proof: Proof, again: Again) -> Iterator[Caveat]:
    changes, jobs = proof.changes, proof.comparison.workload.jobs
    flags = dict(pairwise(again.arguments))
    if not flags.get("--nodes", NODES_FILE).endswith(NODES_FILE):
        sentence = "The replay is on the nodes that you gave. Any others would change the saving."
        yield Caveat(sentence, "if the jobs really ran on these nodes")
    if proof.covered < A_WEEK:
        is_open = proof.action == Action.TOO_LITTLE_DATA
        sentence = certainty.too_short(proof.covered, "The time under snugfit")
        yield Caveat(sentence, "" if is_open else IF_LONGER_AGREES, _record_more(proof, again))
    if proof.ends_growth:
        yield Caveat(certainty.never_drains(changes), certainty.IF_LOAD_STAYS)
    if outside := len(jobs) - len(proof.positions):
        first = format_time(min(jobs[at].arrival for at in proof.positions) / SECOND)
        yield Caveat(
            f"snugfit's first job came {first} into the recording. The verdict and the namespaces' "
            f"figures leave out {counted(outside, 'job')} from before that, or after its last."
        )
    if sentence := _shared(proof):
        yield Caveat(sentence)
    recorded = proof.comparison.workload.recorded or ()
    if never := sum(recorded[at] is None for at in proof.positions):
        yield Caveat(
            f"{counted(never, 'job')} never really started. To leave out their waits flatters "
            "snugfit.",
            "for the jobs that started" if never > FEW_LEFT_OUT * len(proof.positions) else "",
        )
    latency = "Real pods take time to be bound even when there is room, and replayed ones take none"
    if proof.latency:
        in_all = format_hours(proof.latency * len(changes.jobs))
        latency += f": here {format_time(proof.latency)} each, or {in_all} of waiting"
    yield Caveat(f"{latency}. That counts against snugfit.")
    if DEFAULT_POLICY not in proof.comparison.schedules:
        yield Caveat(f"The recording was not checked against a replay under {DEFAULT_POLICY}.")


def _are_ours(proof: Proof) -> NDArray[np.bool_]:
    return np.array([job.scheduler == SNUGFIT for job in proof.changes.jobs])


def _shared(proof: Proof) -> str:
    """Say how the jobs of snugfit and of other schedulers fared, if there were both."""
    are_ours, (replayed, real) = _are_ours(proof), proof.changes.waits
    if are_ours.all() or not are_ours.any():
        return ""
    ours, theirs = (
        f"from {format_time(replayed[which].mean())} to {format_time(real[which].mean())}"
        for which in (are_ours, ~are_ours)
    )
    return (
        f"snugfit scheduled only {are_ours.sum():,} of these {len(are_ours):,} jobs, and the "
        f"figures are for all. The mean wait goes {ours} for its own, and {theirs} for the others."
    )


def _record_more(proof: Proof, again: Again) -> list[Step]:
    worthwhile = proof.yardstick.worthwhile(proof.interval.before)
    days = certainty.days_wanted(proof.interval, worthwhile, proof.covered)
    note = certainty.how_many_more(days, proof.covered)
    return again.record(days, "longer", "Once snugfit has run long enough", note)


def _steps(proof: Proof, again: Again, caveats: Sequence[Caveat]) -> list[Step]:
    action, comparison = proof.action, proof.comparison
    if action == Action.GO_BACK:
        steps = [helm.GO_BACK]
    elif action == Action.TOO_LITTLE_DATA:
        steps = _record_more(proof, again)
    else:
        steps = again.record(certainty.USUAL_DAYS, "later", "When the load has changed")
    steps = steps_for(action, steps, caveats)
    if action == Action.TOO_LITTLE_DATA and proof.seems_to_lose:
        steps.append(helm.GO_BACK.only("If the loss stays"))
    # A whole roll-out leaves other schedulers' jobs only at its beginning, in runs that had begun.
    # It also leaves them the services.
    is_service, jobs = is_service_in(comparison.workload), proof.changes.jobs
    later = [job for job in jobs[len(jobs) // 2 :] if not is_service(job)]
    if sum(job.scheduler != SNUGFIT for job in later) > FEW_LEFT_OUT * len(later):
        move = helm.move_pool(comparison.workload, DEFAULT_POLICY, comparison.options)
        steps.append(move.only("To give it the whole pool"))
    return steps
