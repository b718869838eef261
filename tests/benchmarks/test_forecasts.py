"""The benchmark of forecasts runs here on a made-up log."""

from dataclasses import replace
from random import Random

from benchmarks.waits.forecasts import ask_on_arrival, score
from extender.forecast.calibration import Forecast
from policies.core.amounts import SECOND
from policies.snug.policy import Snug
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload


def bursts():
    """Every two hours, up to 30 jobs of 2 or of 10 minutes come to two nodes."""
    rng, jobs = Random(0), []
    for burst in range(20):
        for _ in range(rng.randint(5, 30)):
            minutes = rng.choice([2, 10])
            times = burst * 7200 * SECOND, round(minutes * 60 * rng.uniform(0.8, 1.2)) * SECOND
            jobs.append(JobSpec(f"j{len(jobs)}", *times, (1,), template=f"t{minutes}"))
    return Workload(("memory",), {"a": (1,), "b": (1,)}, jobs)


def test_forecasts_beat_the_guess_where_durations_recur():
    found = score(bursts())

    assert 0 < found.untold < 30 < found.jobs
    assert found.ratio < 0.5
    assert found.held > 0.8


def test_asking_changes_no_start_and_the_future_changes_no_answer():
    workload = bursts()
    now = workload.jobs[200].arrival
    longer = [j._replace(duration=9 * j.duration) if j.arrival >= now else j for j in workload.jobs]
    answers, schedule = ask_on_arrival(workload, Snug)
    others, other_schedule = ask_on_arrival(replace(workload, jobs=longer), Snug)
    so_far = [at for at in answers if workload.jobs[at].arrival <= now]

    assert schedule.starts == simulate(workload, Snug).starts != other_schedule.starts
    assert isinstance(answers[so_far[-1]], Forecast)
    assert [answers[at] for at in so_far] == [others[at] for at in so_far]
