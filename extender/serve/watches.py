"""These watches feed the extender. Each is a task for a thread of its own."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Event
from typing import Any

from extender.kube.client.api import Api, Lister
from extender.kube.client.watch import Watch
from extender.kube.objects.kinds import LEASE, NODE, POD, REFERENCED, Fact, Kind
from extender.kube.objects.lease import Lease
from extender.kube.watch_state import WatchState
from extender.scheduling.extender import Extender

Task = Callable[[Event], None]  # It runs until the event is set.


def watch_tasks(extender: Extender, api: Api, lease: Lease | None) -> list[Task]:
    tasks = [
        _watch(extender, POD, api.pods, extender.replace_pods, extender.observe_pods),
        _watch(extender, NODE, api.nodes, extender.replace_nodes, extender.observe_nodes),
    ]
    for kind, path in REFERENCED.items():
        extender.references.watches[kind.name] = WatchState()
        replace = partial(extender.replace_references, kind)
        observe = partial(extender.observe_references, kind)
        tasks.append(_watch(extender, kind, api.lister(path), replace, observe))
    if lease:
        tasks.append(_follow_lease(extender, api, lease))
    return tasks


def _follow_lease(extender: Extender, api: Api, lease: Lease) -> Task:
    def held_by(holders: Sequence[str]) -> None:
        extender.set_leading(lease.is_ours(holders))

    def changed(events: Sequence[tuple[bool, str]]) -> None:
        held_by([holder for deleted, holder in events[-1:] if not deleted])

    return _watch(extender, LEASE, api.lease(lease.namespace, lease.name), held_by, changed)


def _watch(
    extender: Extender,
    kind: Kind[Any, Fact],
    lister: Lister,
    replace: Callable[[Sequence[Fact]], None],
    observe: Callable[[Sequence[tuple[bool, Fact]]], None],
) -> Task:
    state, metrics = (extender.watches | extender.references.watches)[kind.name], extender.metrics
    lists, skipped = metrics.lists.labels(kind.name), metrics.skipped.labels(kind.name)
    optional = kind in REFERENCED
    return Watch(kind, lister, replace, observe, state, lists.inc, skipped.inc, optional).run
