"""The lifetimes of all jobs say which of the running ones can be expected to end."""

from bisect import bisect_right
from collections import defaultdict, deque
from functools import lru_cache
from math import log
from operator import itemgetter
from statistics import fmean

from policies.core.amounts import Amounts

REMEMBERED = 1024  # This many of the last jobs to end are kept.
RELEARN_EVERY = 64
LONG = 0.99  # A duration is long from this quantile, so the odd service that ends is left out.
OUTLIVED = 2  # A job that has run this many long durations is taken never to end.
USUAL = 0.9  # The usual duration is this quantile, among the jobs with one request.
FAR_OLDER = 10  # A job that has run this many usual durations is taken never to end, too.
ENOUGH = 8  # With fewer jobs of a request, the others have a say in what is usual.


class Lifetimes:
    """This holds the latest durations of all jobs. Until a job has ended, none is expected to."""

    def __init__(self) -> None:
        self.mean = 0
        self.typical: float | None = None  # This and the next mean what they do in a `History`.
        self.ascending: list[int] = []
        self.horizon = 0  # From this age, a running job counts as a service.
        self._longest = 0  # No horizon is later than this.
        # Some requests have a horizon of their own. Those are worked out only if one is asked for.
        self._horizons: dict[Amounts, int] | None = {}
        self._learnt_from: list[tuple[int, Amounts]] = []
        self.ended = deque[tuple[int, Amounts]](maxlen=REMEMBERED)
        self._seen = 0

    def learn(self, request: Amounts, duration: int) -> None:
        if duration <= 0:
            return
        self.ended.append((duration, stated(request)))
        self._seen += 1
        if self._seen < RELEARN_EVERY or not self._seen % RELEARN_EVERY:
            self._relearn()

    def horizon_of(self, request: Amounts) -> int:
        """Return the age from which a job is not expected to end, if we know only its request."""
        if self._horizons is None:
            self._horizons = self._horizons_by_request()
        return self._horizons.get(stated(request), self.horizon)

    def _relearn(self) -> None:
        self.ascending = durations = sorted(map(itemgetter(0), self.ended))
        self.typical = (fmean(list(map(log, durations))) + log(fmean(durations))) / 2
        self._longest = OUTLIVED * _quantile(durations, LONG)
        jobs = durations[: bisect_right(durations, self._longest)]
        self.mean = sum(jobs) // len(jobs)
        self.horizon = min(self._longest, FAR_OLDER * usual(durations))
        self._learnt_from, self._horizons = list(self.ended), None

    def _horizons_by_request(self) -> dict[Amounts, int]:
        by_request = defaultdict(list)
        for duration, request in sorted(self._learnt_from, key=itemgetter(0)):
            by_request[request].append(duration)
        horizons, of_all = {}, usual(self.ascending)
        for request, alike in by_request.items():
            own = usual(alike) if len(alike) >= ENOUGH else max(of_all, alike[-1])
            horizons[request] = min(self._longest, FAR_OLDER * own)
        return horizons


@lru_cache(maxsize=1 << 14)
def stated(request: Amounts) -> Amounts:
    """Return a request without its zeros, which stays the same when a new resource appears."""
    return tuple(filter(None, request))


def usual(ascending: list[int]) -> int:
    """Return a duration that few of these jobs exceed."""
    return _quantile(ascending, USUAL)


def _quantile(ascending: list[int], share: float) -> int:
    return ascending[int(share * len(ascending))]
