"""When a waiting pod will start, and how long it will then run, in plain words."""

from collections.abc import Iterator

from extender.forecast.calibration import Forecast
from extender.forecast.forecaster import ENOUGH
from extender.kube.marks.names import ESTIMATE, TEMPLATE
from extender.kube.objects.pods import Pod
from extender.status import words
from extender.status.explain.diagnosis import Diagnosis
from extender.status.learnt import Expectation
from extender.status.starts import Start, Untold
from snugfit_common.wording import counted

_WHY_NO_TIME = {
    Untold.TOO_LITTLE_HISTORY: (
        f"There is too little history to tell: fewer than {ENOUGH} pods have been seen to end."
    ),
    Untold.NO_END_IN_SIGHT: (
        "No telling: the pods in its way are not expected to end. They are services, or may be "
        "waiting for the rest of their groups."
    ),
    Untold.GROUP: "No telling: it is held until there is room for more of its pod group.",
    Untold.GANG: "No telling: snugfit does not forecast gangs.",
    Untold.NO_NODE: "Not in this pool as it is: no node could hold it.",
    Untold.NOT_OURS: "No telling: that is up to kube-scheduler.",
    Untold.JUST_LEFT: "It has just left the queue. Ask again.",
}


def when_it_starts(diagnosis: Diagnosis, start: Start) -> Iterator[str]:
    if start is Untold.NO_END_IN_SIGHT and diagnosis.open:
        yield f"No telling: it fits now, so that is up to {diagnosis.snapshot.settings.policy}."
    elif isinstance(start, Forecast):
        likely, upper = words.about(start.likely), words.within(start.upper)
        yield f"Likely in about {likely}, and nine times in ten within {upper}."
        if any(w.queued and w.pod.priority > diagnosis.pod.priority for w in diagnosis.rivals):
            yield "That counts the pods of higher priority that wait now. More would delay it."
    else:
        yield _WHY_NO_TIME[start]


def how_long_it_runs(pod: Pod, expected: Expectation) -> Iterator[str]:
    if pod.replica:
        yield "As long as its controller keeps it, so it is not expected to end."
        return
    if expected.duration:
        yield f"About {words.about(expected.duration)}."
    template = expected.template
    if not template.name:
        yield f"It has no {TEMPLATE}, so it is judged by its namespace."
    elif template.typical is None:
        yield f"No run of its template, {template.name}, has ended yet."
    else:
        runs, typical = counted(template.runs, "run"), words.about(template.typical)
        yield f"Its template, {template.name}, has had {runs}, typically of {typical}."
    if pod.estimate:
        verdict = "believed" if expected.believed else "not believed: earlier runs contradict it"
        yield f"Its {ESTIMATE} of {words.age(pod.estimate)} is {verdict}."
