"""Build a timeline from a running cluster, which takes no more than listing and watching."""

import logging
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from email.utils import parsedate_to_datetime
from functools import partial
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from urllib3 import HTTPResponse

from extender.kube.client.api import Api, ApiError, Lister, Stream, pages, patiently
from extender.kube.client.watch import Watch
from extender.kube.clock import steady_clock
from extender.kube.log import log
from extender.kube.objects.kinds import DRA_API, POD_GROUPS, REFERENCED, TAINT_RULE, Kind
from extender.kube.objects.references import Keyed
from extender.kube.schema import NodeObject, PodObject
from extender.recording.node_lives import SeenNode
from extender.recording.notes import Skipped
from extender.recording.seen import (
    DEVICE_KINDS,
    RECORDED_KINDS,
    SeenPod,
    read_seen_node,
    read_seen_pod,
)
from extender.recording.timeline import Timeline
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import format_seconds
from snugfit_common.wording import counted, notice

TICK = 0.1  # This is in seconds.
SAVE_EVERY = 60 * SECOND  # Even a recorder that is killed then leaves nearly all of its work.
SAVE_SHARE = 20  # Saving takes at most one part in so many of the time.

_RARE = *POD_GROUPS, TAINT_RULE  # Few clusters have these, so their lack is not worth a notice.
_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Recorder:
    """A recorder keeps the timeline in one thread. The watches only note each change's time."""

    def __init__(self, api: Api, timeline: Timeline, skipped: Skipped) -> None:
        self._timeline, self._skipped, self._host = timeline, skipped, api.host
        _check_access(api, "nodes", api.nodes)
        self._skew = _check_access(api, "pods", api.pods)
        self._changes: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._pods_listed = self._nodes_listed = False
        # A cluster is that of a resumed recording if it shows one of these pods or nodes.
        self._known = {*timeline.lives, *timeline.node_uids}
        self._is_same_cluster = not self._known
        self._blind = 0  # The watch of pods has been down for this long in all.
        self._pods = Watch(
            Kind("pods", PodObject, read_seen_pod),
            api.pods,
            self._later(self._list_pods),
            self._later(timeline.watch_pods),
        )
        self._nodes = Watch(
            Kind("nodes", NodeObject, self._read_node),
            api.nodes,
            self._later(self._list_nodes),
            self._later(timeline.watch_nodes),
        )
        self._optional = [
            *(self._watch_of(kind, api) for kind in (*RECORDED_KINDS.values(), *POD_GROUPS)),
            *(self._watch_of_devices(kind, api) for kind in DEVICE_KINDS.values()),
        ]

    def run(self, length: int, save: Callable[[], object], stop: Event) -> None:
        timeline = self._timeline
        with self._watching():
            while not self._has_listed():
                if stop.wait(TICK):
                    raise InputError("stopped before the pods were listed, so nothing was written")
                self._catch_up()
            if not self._is_same_cluster:
                raise InputError(
                    f"{self._host} has none of the recording's nodes and pods, so it seems to be "
                    "another cluster; check --kubeconfig and --context, or choose another --out"
                )
            refused = (watch.kind for watch in self._optional if watch.state.unavailable)
            if unseen := [kind.name for kind in refused if kind not in _RARE]:
                notice(f"recording without {', '.join(unseen)}: not served, or not ours to watch")
                timeline.unseen = list(dict.fromkeys([*timeline.unseen, *unseen]))
            if self._known:
                notice(
                    f"resuming the recording, which has seen {counted(len(timeline.lives), 'pod')}"
                )
            notice(f"recording for {format_seconds(length)} s; Ctrl-C stops and keeps what it has")
            self._follow(steady_clock() + length, save, stop)

    def _watch_of(self, kind: Kind[Any, Any], api: Api) -> Watch[Keyed]:
        def listed(facts: Sequence[Keyed]) -> None:
            self._changes.put(partial(self._timeline.references.remember, kind, facts))
            watch.state.listed = True

        def changed(events: Sequence[tuple[bool, Keyed]]) -> None:
            listed([fact for _, fact in events])

        watch = Watch(kind, api.lister(REFERENCED[kind]), listed, changed, optional=True)
        return watch

    def _watch_of_devices(self, kind: Kind[Any, Any], api: Api) -> Watch[Keyed]:
        def listed(facts: Sequence[Keyed]) -> None:
            self._later(partial(self._timeline.list_devices, kind))(facts)
            watch.state.listed = True

        changed = self._later(partial(self._timeline.watch_devices, kind))
        watch = Watch(kind, api.lister(f"{DRA_API}/{kind.name}"), listed, changed, optional=True)
        return watch

    def _has_listed(self) -> bool:
        answered = all(watch.state.listed or watch.state.unavailable for watch in self._optional)
        return self._pods_listed and self._nodes_listed and answered

    def _follow(self, end: int, save: Callable[[], object], stop: Event) -> None:
        now = steady_clock()
        save_at = now  # A save at once shows whether saving works.
        last = False
        while not last:  # A stop during a save still gets a round, for what was heard meanwhile.
            stopped = stop.wait(min(TICK, (end - now) / SECOND))
            before, now = now, steady_clock()
            last = stopped or now >= end
            is_up, heard = self._pods.state.down_since is None, self._now()
            self._catch_up()
            self._timeline.measure_devices()
            if is_up:
                self._timeline.heard_until = max(heard, self._timeline.heard_until)
            else:
                self._blind += now - before
            if now >= save_at and not last:
                try:
                    save()
                except InputError as error:  # It may pass, and the last save has the last word.
                    notice(f"{error}. Still recording")
                save_at = now + max(SAVE_EVERY, SAVE_SHARE * (steady_clock() - now))

    def report(self) -> None:
        """Tell of any outage.

        This is no part of `run`, since the signal that ended that may have closed stderr too.
        """
        if seconds := self._blind // SECOND:
            notice(
                f"the watch was down for {seconds:,} s in all: pods that came and went "
                "meanwhile may be missing, and the ends of others may be out by as much"
            )

    @contextmanager
    def _watching(self) -> Iterator[None]:
        done, handler = Event(), _Warnings(self._skipped)
        log.addHandler(handler)
        watches: list[Watch[Any]] = [self._nodes, self._pods, *self._optional]
        for watch in watches:
            Thread(target=watch.run, args=[done], daemon=True).start()
        try:
            yield
        finally:
            done.set()
            log.removeHandler(handler)

    def _now(self) -> int:
        return (steady_clock() + self._skew) // SECOND * SECOND

    def _later(self, apply: Callable[[Any, int], None]) -> Callable[[Any], None]:
        return lambda news: self._changes.put(partial(apply, news, self._now()))

    def _catch_up(self) -> None:
        for _ in range(self._changes.qsize()):
            self._changes.get()()

    def _list_pods(self, seen_pods: Sequence[SeenPod], now: int) -> None:
        timeline = self._timeline
        (timeline.list_after_gap if timeline.began else timeline.begin)(seen_pods, now)
        self._is_same_cluster |= any(seen.pod.uid in self._known for seen in seen_pods)
        self._pods_listed = True

    def _read_node(self, found: NodeObject) -> SeenNode:
        self._changes.put(partial(self._note_node, found.metadata.uid or found.metadata.name))
        return read_seen_node(found)

    def _note_node(self, uid: str) -> None:
        self._is_same_cluster |= uid in self._known
        self._timeline.node_uids.add(uid)

    def _list_nodes(self, nodes: Sequence[SeenNode], now: int) -> None:
        self._timeline.list_nodes(nodes, now)
        self._nodes_listed = True


@contextmanager
def stopped_by_signals() -> Iterator[Event]:
    """Make Ctrl-C and its like only set an event, so that a second one cannot spoil the save."""
    stop = Event()
    with ExitStack() as stack:
        for number in _STOPS:
            # nohup ignores SIGHUP, and that must hold.
            if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        yield stop


def _check_access(api: Api, kind: str, lister: Lister) -> int:
    """Fail now if a watch never could work, and return how far ahead the server's clock is."""
    skew = 0

    def one_item(**options: Any) -> HTTPResponse:
        nonlocal skew
        asked, response = steady_clock(), lister(**options | {"limit": 1})
        with suppress(ValueError):
            date = int(parsedate_to_datetime(response.headers.get("Date", "")).timestamp()) * SECOND
            # Take the least shift that agrees with a time rounded down, which is 0 for good clocks.
            skew = min(max(0, date - steady_clock()), date + SECOND - asked)
        return response

    try:
        version = next(pages(one_item)).metadata.resource_version
        stream = patiently(partial(Stream, lister, version))
    except ApiError as error:
        cure = (
            "grant list and watch on pods and nodes"
            if error.status == 403
            else "check --kubeconfig"
        )
        raise InputError(f"cannot watch the {kind} of {api.host}: {error}; {cure}") from None
    stream.interrupt()
    with suppress(ApiError):
        list(stream)  # Reading to its end closes it.
    return skew


class _Warnings(logging.Handler):
    """This says in plain words what the watches log, and says each thing once."""

    def __init__(self, skipped: Skipped) -> None:
        super().__init__(logging.WARNING)
        self._skipped = skipped
        self._named: set[tuple[str, str]] = set()
        self._quiet_until = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        fields = getattr(record, "fields", {})
        kind, name, reason = fields.get("kind", ""), fields.get("name"), fields.get("reason", "")
        if name is None and time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + 60
            notice(f"{kind}: {record.getMessage()} ({reason[:200]!r})")
        elif name is not None and (kind, name) not in self._named:
            self._named.add((kind, name))
            self._skipped.add(kind, name, reason)
