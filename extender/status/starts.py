"""When waiting pods will start, or why we cannot tell, for `explain` and the page alike."""

from collections.abc import Sequence
from enum import StrEnum

from extender.forecast.calibration import Forecast
from extender.forecast.forecaster import NoForecast
from extender.scheduling.extender import Extender
from extender.status.snapshot import Snapshot
from policies.core.model import Job


class Untold(StrEnum):
    """Why a pod is given no time. The values fit a cell of a table."""

    TOO_LITTLE_HISTORY = "too little history"
    NO_END_IN_SIGHT = "no end in sight"
    GROUP = "waits for its group"
    GANG = "waits for its gang"
    NO_NODE = "fits no node"
    NOT_OURS = "up to kube-scheduler"
    JUST_LEFT = "has just left the queue"


Start = Forecast | Untold

_UNTOLD = {
    NoForecast.TOO_LITTLE_HISTORY: Untold.TOO_LITTLE_HISTORY,
    NoForecast.NO_END_IN_SIGHT: Untold.NO_END_IN_SIGHT,
    NoForecast.NOT_QUEUED: Untold.JUST_LEFT,
}


def starts_of(extender: Extender, snapshot: Snapshot, jobs: Sequence[Job | None]) -> list[Start]:
    """For a few pods that some node could hold. One that the policy does not have has no job."""
    untold = snapshot.held_back.keys() | snapshot.with_their_gangs
    asked = [job for job in jobs if job and job.name not in untold]
    forecasts = extender.forecaster.forecast(asked) if asked else {}

    def start_of(job: Job | None) -> Start:
        if job is None:
            return Untold.NOT_OURS
        if job.name in snapshot.with_their_gangs:
            return Untold.GANG
        if job.name in snapshot.held_back:
            return Untold.GROUP
        forecast = forecasts[job]
        return forecast if isinstance(forecast, Forecast) else _UNTOLD[forecast]

    return list(map(start_of, jobs))
