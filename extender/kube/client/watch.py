"""A watch lists a kind of object, and then follows its changes. It is routine for one to break."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Any, Generic, TypeGuard

import msgspec

from extender.kube.client.api import WATCH_TIMEOUT, ApiError, Lister, Stream, newest_version, pages
from extender.kube.clock import steady_clock
from extender.kube.log import log
from extender.kube.objects.kinds import UNREADABLE, Fact, Kind, decode_shallow, identify
from extender.kube.schema import Status, WatchEvent
from extender.kube.watch_state import WatchState

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 3.0  # These are the seconds between tries.
LIST_PAUSE = 5.0  # The lists that we ask for ourselves are at least this far apart.
LIST_SHARE = 0.1  # They also take at most this share of our time.
UNAVAILABLE_PAUSE = 60.0  # A kind that is forbidden or not served is asked for this seldom.
FORBIDDEN, NOT_FOUND, GONE = 403, 404, 410


class _Details(msgspec.Struct, rename="camel", frozen=True):
    retry_after_seconds: int | None = None


class _Failure(Status, frozen=True):
    """This error comes in mid-stream, which is too late for a Retry-After header."""

    details: _Details = _Details()


@dataclass
class Watch(Generic[Fact]):
    kind: Kind[Any, Fact]
    lister: Lister
    replace: Callable[[Sequence[Fact]], None]
    observe: Callable[[Sequence[tuple[bool, Fact]]], None]  # The flag is true for a deletion.
    state: WatchState = field(default_factory=WatchState)
    count_list: Callable[[], None] = lambda: None
    count_skipped: Callable[[], None] = lambda: None
    optional: bool = False  # The cluster may lack the kind, or keep it from us.

    def __post_init__(self) -> None:
        self.state.list_again = self._list_again
        self._version = ""
        self._stream: Stream | None = None
        self._list_due = True
        self._may_list_at = 0.0
        self._told_forbidden = False
        self._version_in_doubt = False

    def run(self, stop: Event) -> None:
        pause = FIRST_PAUSE
        while not stop.is_set():
            began = time.monotonic()
            try:
                if self._list_due:
                    self._list()
                self._follow()
                pause = FIRST_PAUSE
            except Exception as error:  # Whatever it was, the watch must go on.
                self.state.mark_down(steady_clock())
                if self.optional and _is_refusal(error):
                    self._note_refusal(error)
                    pause = UNAVAILABLE_PAUSE
                else:
                    self._note_failure(error)
                    pause = min(2 * pause, LONGEST_PAUSE)
                if isinstance(error, ApiError) and error.retry_after:
                    stop.wait(error.retry_after)
            stop.wait(began + pause - time.monotonic())

    def _list(self) -> None:
        began, facts = time.monotonic(), []
        self.state.mark_down(steady_clock())
        for page in pages(self.lister, patient=not self.optional):  # Readiness may be waiting.
            for raw in page.items or ():
                if (fact := self._decode(raw)[0]) is not None:
                    facts.append(fact)
            self._version = page.metadata.resource_version
            if self.state.is_current(steady_clock()):  # A long list is no outage while it flows.
                self.state.down_since = steady_clock()
        self.count_list()
        self._list_due = self._version_in_doubt = False
        self._may_list_at = began + max(LIST_PAUSE, (time.monotonic() - began) / LIST_SHARE)
        self.replace(facts)
        self.state.unavailable = False

    def _follow(self) -> None:
        self.state.connecting_since = steady_clock()
        if self._version_in_doubt:
            self._check_version()
        self._version_in_doubt = True
        began, heard = time.monotonic(), False
        self._stream = Stream(self.lister, self._version)
        self.state.down_since = self.state.connecting_since = None
        self.state.heard_at = steady_clock()
        if self._list_due:
            self._stream.interrupt()
        for lines in self._stream:
            self.state.heard_at, heard = steady_clock(), True
            events: list[tuple[bool, Fact]] = []
            try:
                for line in lines:
                    self._read_event(line, events)
            finally:
                if events:
                    self.observe(events)
        self._version_in_doubt = not heard or time.monotonic() - began < WATCH_TIMEOUT

    def _check_version(self) -> None:
        """Raise a 410 if the server has gone back to before our version.

        After etcd is restored, a watch from a version that it has lost gets 200, then silence.

        Silence alone proves nothing: the server sends no bookmark while a kind's version stands
        still. So after any watch that was silent or cut short, we ask where the server is.
        A restore goes unnoticed if the server has made up the lost versions by then.
        """
        ours, newest = self._version, newest_version(self.lister)
        if ours.isdecimal() and newest.isdecimal() and int(newest) < int(ours):
            raise ApiError(GONE, f"the server went back from version {ours} to {newest}")

    def _read_event(self, line: bytes, events: list[tuple[bool, Fact]]) -> None:
        try:
            event = decode_shallow(line, WatchEvent)
        except UNREADABLE as error:
            raise ApiError(GONE, f"an event could not be read: {error}") from None
        if event.type == "ERROR":
            failure = msgspec.json.decode(event.object, type=_Failure)
            raise ApiError(failure.code, failure.message, failure.details.retry_after_seconds)
        if event.type == "BOOKMARK":
            self._version = identify(event.object).resource_version or self._version
            return
        fact, version = self._decode(event.object)
        self._version = version or self._version
        if fact is None and event.type == "DELETED":
            fact = self.kind.bare(event.object)
        if fact is not None:
            events.append((event.type == "DELETED", fact))

    def _decode(self, raw: msgspec.Raw) -> tuple[Fact | None, str]:
        fact, version = self.kind.decode(raw)
        if fact is None:
            self.count_skipped()
        return fact, version

    def _note_refusal(self, error: ApiError) -> None:
        self.state.unavailable, self._list_due, self._stream = True, True, None
        if error.status == FORBIDDEN and not self._told_forbidden:
            self._told_forbidden = True
            fields = {"kind": self.kind.name, "reason": str(error)}
            log.info("may not watch a kind; going on without it", extra={"fields": fields})

    def _note_failure(self, error: Exception) -> None:
        if self.optional and not self._may_list_at:  # No list has ever succeeded.
            self.state.unavailable = True
        if not self._list_due or self._stream is None:
            fields = {"kind": self.kind.name, "reason": str(error)}
            log.warning("the watch broke; trying again", extra={"fields": fields})
        # A server that went back in time, as after a restore, says 504 to a version it lacks.
        self._list_due |= not isinstance(error, ApiError) or error.status in (GONE, 504)
        self._stream = None

    def _list_again(self) -> None:
        if not self._list_due and time.monotonic() >= self._may_list_at:
            self._list_due = True
            if stream := self._stream:
                stream.interrupt()


def _is_refusal(error: Exception) -> TypeGuard[ApiError]:
    return isinstance(error, ApiError) and error.status in (FORBIDDEN, NOT_FOUND)
