"""A job is worth less the more of the pool its namespace holds, so that a flood earns nothing.

    crowding = exp(-CROWDING * share - FLOOD * depth * share^3)
    depth = min(1, the share of the pool that its waiting jobs would take / DEEP)

The first term orders namespaces gently: a tenth of the pool costs about a quarter of the worth. The
second outweighs all that a flood can gain by being short, many or falsely estimated. It spares a
namespace that is merely large, and has little waiting.

Short jobs often end together, so that a flood holds nothing just when the room is given out. So a
share fades, and does not drop at once.

Where kube-scheduler would starve a flood of very large jobs, snug does not, so other namespaces may
wait longer for those.
"""

from math import exp

from policies.core.amounts import plus
from policies.core.model import Job
from policies.core.policy_cluster import PolicyCluster
from policies.snug import constants


class Crowding:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._peaks: dict[str, tuple[float, int]] = {}  # The latest to be noted comes last.
        self._first_namespace: str | None = None
        self.is_shared = False  # Jobs of several namespaces have come.
        self._known: dict[str, float] = {}  # These hold until time passes, or a job moves.
        self._known_for: tuple[int, int] | None = None

    def of(self, namespace: str) -> float:
        if not self.is_shared:
            return 1.0
        cluster = self._cluster
        facts = cluster.now, cluster.held.changes + cluster.wanted.changes
        if facts != self._known_for:
            self._known, self._known_for = {}, facts
        if namespace not in self._known:
            held = min(1.0, cluster.share_of(cluster.held.of(namespace)))  # Nodes may shrink.
            share = max(held, self._faded_peak(namespace))
            depth = min(1.0, cluster.share_of(cluster.wanted.of(namespace)) / constants.DEEP)
            flood = constants.FLOOD * depth * share**3
            self._known[namespace] = exp(-constants.CROWDING * share - flood)
        return self._known[namespace]

    def note_arrival(self, job: Job) -> None:
        if self._first_namespace is None:
            self._first_namespace = job.namespace
        self.is_shared |= job.namespace != self._first_namespace

    def note_end(self, job: Job) -> None:
        """Remember what the job's namespace held just before it ended."""
        if not self.is_shared:
            return
        cluster, peaks = self._cluster, self._peaks
        held = cluster.share_of(plus(cluster.held.of(job.namespace), job.request))
        peak = max(min(1.0, held), self._faded_peak(job.namespace))
        peaks.pop(job.namespace, None)
        peaks[job.namespace] = peak, self._cluster.now
        while peaks and not self._faded_peak(oldest := next(iter(peaks))):
            del peaks[oldest]

    def _faded_peak(self, namespace: str) -> float:
        peak, at = self._peaks.get(namespace, (0.0, 0))
        return peak * max(0.0, 1 - (self._cluster.now - at) / constants.FADE)
