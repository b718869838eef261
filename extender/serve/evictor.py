"""This evicts a gang's victims: all of them or, as far as the API server lets us know, none."""

from contextlib import suppress
from functools import partial
from queue import Empty
from threading import Event

from extender.kube.client.api import Api, ApiError
from extender.kube.objects.events import pod_event
from extender.kube.objects.pods import Pod
from extender.scheduling.evictions import GangEviction
from extender.scheduling.extender import Extender

POLL = 0.2  # We look so often, in seconds, whether to stop.
GONE = 404, 409  # The pod has been deleted, or made again under its name.


def send_evictions(extender: Extender, api: Api, stop: Event) -> None:
    while not stop.is_set():
        with suppress(Empty):
            evict(extender, api, extender.outbox.evictions.get(timeout=POLL))


def evict(extender: Extender, api: Api, eviction: GangEviction) -> None:
    """Rehearse every deletion first, since an admission policy may protect any one victim."""
    for step in _rehearse, partial(_remove, extender, eviction):
        if extender.why_open():  # The plan may be out of date, or no longer ours to carry out.
            extender.eviction_dropped(eviction)
            return
        for victim in eviction.victims:
            try:
                step(api, victim)
            except Exception as error:  # Whatever it was, the thread must serve the next gang.
                if not (isinstance(error, ApiError) and error.status in GONE):
                    extender.eviction_refused(eviction, victim, str(error))
                    return


def _rehearse(api: Api, victim: Pod) -> None:
    api.delete_pod(victim.namespace, victim.name, victim.uid, dry_run=True)


def _remove(extender: Extender, eviction: GangEviction, api: Api, victim: Pod) -> None:
    """Only the deletion matters to the gang. The mark and the event are for the victim's owner."""
    with suppress(ApiError):
        api.patch_pod_status(victim.namespace, victim.name, eviction.status_patch(victim))
    api.delete_pod(victim.namespace, victim.name, victim.uid)
    extender.journal.evicted(victim, eviction.message)
    source = extender.settings.scheduler_name
    event = pod_event(victim, "Preempted", eviction.message, source, extender.clock())
    with suppress(ApiError):
        api.create_event(victim.namespace, event)
