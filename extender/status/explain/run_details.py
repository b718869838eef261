"""These sentences and figures say where a run stands, and what one pod means to it."""

from collections.abc import Iterator

from extender.forecast.forecaster import ENOUGH
from extender.status import words
from extender.status.expectations import Untold
from extender.status.explain.explanation import Details, RunFigures
from extender.status.runs import End, NoEnd, Path, RunView
from snugfit_common.wording import counted


def figures_of(run: RunView, now: int) -> RunFigures:
    return RunFigures(
        name=run.name.name,
        waiting=run.waiting,
        running=run.running,
        ended=run.ended,
        age_seconds=words.seconds(now - run.began),
        critical_pod=run.longest.pod.title if run.longest else None,
        likely_end_seconds=words.seconds(run.end.likely) if isinstance(run.end, End) else None,
    )


def about_a_pods_run(run: RunView, path: Path, now: int) -> Details:
    if run.is_lone:
        if not isinstance(run.end, End):
            return {}  # The rest of the answer says why.
        end = words.about(run.end.likely)
        return {"Run": [f"It is a run of its own, so it is critical. Likely end: in about {end}."]}
    return {"Run": [progress_of(run, now), _slack(run, path)], "Run ends": [*when_it_ends(run)]}


def progress_of(run: RunView, now: int) -> str:
    return (
        f"{run.name.name} began {words.age(now - run.began)} ago. "
        f"Pods waiting: {run.waiting:,}. Running: {run.running:,}. Ended: {run.ended:,}."
    )


def _slack(run: RunView, path: Path) -> str:
    slack = run.slack(path)
    if slack is None:
        return "No telling whether this pod is critical, until the durations in its run are known."
    if slack and run.longest:
        other = run.longest.pod.name
        return f"This pod has about {words.about(slack)} to spare, since {other} has further to go."
    return "This pod is critical: any delay to it makes the run later."


def when_it_ends(run: RunView) -> Iterator[str]:
    match run.end:
        case End(likely, last):
            waits = ", with the forecast waits of its pods" if run.waiting else ""
            yield f"Likely in about {words.about(likely)}{waits}."
            if last.sequel.longest:
                yield (
                    f"That counts {words.about(last.sequel.longest)} for the steps that usually "
                    f"follow {last.pod.name}. If those must queue, it will be later."
                )
        case NoEnd(pod, None):
            yield f"No telling: nothing is known yet of how long {pod.name} will run."
        case NoEnd(pod, start):
            why = f"{pod.name} has no likely start ({start})"
            if start is Untold.TOO_LITTLE_HISTORY:
                why = f"waits are not forecast until {counted(ENOUGH, 'pod')} have been seen to end"
            yield f"No telling: {why}."
            if run.longest:
                least = words.about(run.longest.to_the_end)
                yield f"If no pod had to wait, it would take about {least}."
    if run.longest and not run.knows_what_follows:
        yield "Later steps may be missing: what follows a template is learnt from finished runs."
