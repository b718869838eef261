"""Follows our scheduler's gated pods during an outage, and lifts their gates."""

import time
from collections.abc import Sequence
from functools import partial
from threading import Event, Lock

from extender.kube.client.api import Api, ApiError
from extender.kube.client.gates import UNBOUND, gates_of, lift_gate, oldest_first
from extender.kube.client.watch import Watch
from extender.kube.log import log
from extender.kube.marks.names import GATE
from extender.kube.objects.kinds import Kind
from extender.kube.schema import Metadata, PodObject, PodSpec

RETRY_AFTER = 10.0  # Seconds for which a pod that could not be patched steps aside.


def _cut_down(pod: PodObject) -> PodObject:
    """A deep queue must fit in a small container."""
    meta = pod.metadata
    return PodObject(
        Metadata(
            name=meta.name,
            namespace=meta.namespace,
            uid=meta.uid,
            creation_timestamp=meta.creation_timestamp,
        ),
        PodSpec(scheduling_gates=pod.spec.scheduling_gates),
    )


class Lifter:
    def __init__(self, api: Api, scheduler_name: str) -> None:
        self._api = api
        self._selector = f"{UNBOUND},spec.schedulerName={scheduler_name}"
        self._lock = Lock()
        self._gated: dict[str, PodObject] = {}  # By UID.
        self._failed_at: dict[str, float] = {}

    def watch(self, stop: Event) -> None:
        lister = partial(self._api.pods, field_selector=self._selector)
        Watch(Kind("pods", PodObject, _cut_down), lister, self.replace, self.observe).run(stop)

    def replace(self, pods: Sequence[PodObject]) -> None:
        with self._lock:
            self._gated.clear()
        self.observe([(False, pod) for pod in pods])

    def observe(self, events: Sequence[tuple[bool, PodObject]]) -> None:
        """Ours stays on a pod that has another gate too: the extender may be back in time."""
        with self._lock:
            for deleted, pod in events:
                if not deleted and gates_of(pod) == [GATE]:
                    self._gated[pod.metadata.uid] = pod
                else:
                    self._gated.pop(pod.metadata.uid, None)

    def lift(self, until: float) -> None:
        """Oldest first, for as long as the time allows."""
        with self._lock:
            pods = sorted(self._gated.values(), key=oldest_first)
        for pod in pods:
            now, failed_at = time.monotonic(), self._failed_at.get(pod.metadata.uid)
            if failed_at is None or now - failed_at >= RETRY_AFTER:
                self._lift(pod)
                if time.monotonic() >= until:
                    return

    def _lift(self, pod: PodObject) -> None:
        meta = pod.metadata
        fields = {"pod": f"{meta.namespace}/{meta.name}"}
        try:
            lift_gate(self._api, pod)
            log.info("lifted the gate", extra={"fields": fields})
        except ApiError as error:
            if error.status != 404:
                if meta.uid not in self._failed_at:
                    fields["reason"] = str(error)
                    log.warning("could not lift a gate; trying again", extra={"fields": fields})
                self._failed_at[meta.uid] = time.monotonic()
                return
        self._failed_at.pop(meta.uid, None)
        self.observe([(True, pod)])
