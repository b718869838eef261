"""Each namespace has its own histories, and all of them together take bounded memory."""

from collections import OrderedDict
from typing import NamedTuple

from policies.core.amounts import Amounts
from policies.core.durations.history import History
from policies.core.durations.own_estimates import OwnEstimate
from policies.core.durations.trust import Trust

OF_TEMPLATE = 32  # This many durations are kept for a template, and for each of its requests.
OF_NAMESPACE = 128  # This many are kept for a namespace.
HISTORIES = 16_384  # At most this many templates and requests have a history.
NAMESPACES = 1024
EVICTED = 64  # This many go at a time, since an eviction looks at every namespace.
SEQUELS = 8  # A sequel is a running mean of about this many runs.

Key = tuple[str, Amounts | None]  # This is a template, with one request or None for all.


class Sequel(NamedTuple):
    """A sequel is what usually follows a template's job in its run."""

    time: int = 0
    work: int = 0  # This is in nanoseconds of a whole node.
    runs: int = 0  # This many runs have taught it, up to SEQUELS.
    # A step that follows a whole fan-out seems to follow its last job alone, so `time` has only a
    # share of it. This is the longest time that followed any one job, and says when a run ends.
    longest: int = 0

    def with_run(self, time: int, work: int, longest: int) -> "Sequel":
        runs = min(SEQUELS, self.runs + 1)
        return Sequel(
            self.time + (time - self.time) // runs,
            self.work + (work - self.work) // runs,
            runs,
            self.longest + (longest - self.longest) // runs,
        )


class TemplateHistory(History):
    __slots__ = ("own_estimates", "running", "sequel")

    def __init__(self) -> None:
        super().__init__(OF_TEMPLATE)
        self.own_estimates: list[OwnEstimate] = []  # The newest comes first.
        self.running = 0
        self.sequel = Sequel()

    def take_over(self, other: "TemplateHistory") -> None:
        """Take the other's durations, but stay the same object, since running jobs point to it."""
        for name in (*History.__slots__, "own_estimates"):
            setattr(self, name, getattr(other, name))


class Namespace:
    """A namespace's histories depend on no other namespace's jobs."""

    def __init__(self) -> None:
        self.history = History(OF_NAMESPACE)
        self.trust = Trust()  # This weighs its templates against its own typical duration.
        self.first_estimates: list[OwnEstimate] = []  # Each was the first of its template.
        self.templates = OrderedDict[Key, TemplateHistory]()  # The last to be used comes last.


class Namespaces:
    def __init__(self) -> None:
        self.by_name = OrderedDict[str, Namespace]()  # The last to be used comes last.
        self._histories = 0

    def use(self, name: str) -> Namespace:
        """Return the namespace, made if need be, and mark it as the last used."""
        if name in self.by_name:
            self.by_name.move_to_end(name)
            return self.by_name[name]
        if len(self.by_name) == NAMESPACES:
            self._histories -= len(self.by_name.popitem(last=False)[1].templates)
        namespace = self.by_name[name] = Namespace()
        return namespace

    def use_template(self, namespace: Namespace, key: Key) -> TemplateHistory:
        if key in namespace.templates:
            namespace.templates.move_to_end(key)
            return namespace.templates[key]
        if self._histories >= HISTORIES:
            self._evict()
        history = namespace.templates[key] = TemplateHistory()
        self._histories += 1
        return history

    def _evict(self) -> None:
        """Drop templates from the namespace that has most, so a flood harms only its own."""
        templates = max((each.templates for each in self.by_name.values()), key=len)
        for _ in range(min(EVICTED, len(templates) // 4 + 1)):
            templates.popitem(last=False)
            self._histories -= 1
