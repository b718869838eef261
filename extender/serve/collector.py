"""This keeps the garbage collector's pauses short.

With 150,000 pods the cache has a million objects. A full collection then stops `filter` for a third
of a second or more, and finds next to nothing, since a pod's objects are freed as it ends. So what
has survived one full collection is left out of the later ones.

Such an object may yet become garbage, as a discarded cache does. So everything is collected again
when the cache has been loaded, before the extender is ready, and whenever memory has grown by a
quarter. Only that last case can still pause `filter` for long.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from extender.scheduling.extender import Extender

GROWTH = 1.25
FULL = 2  # This is the generation of a full collection.


class _Collector:
    def __init__(self) -> None:
        self._blocks = 0  # Memory had this size when everything was last collected.

    def collect_everything(self) -> None:
        self._blocks = 0
        gc.collect()

    def on_collection(self, phase: str, info: dict[str, int]) -> None:
        if info["generation"] != FULL:
            return
        if phase == "stop":
            gc.freeze()
            self._blocks = self._blocks or sys.getallocatedblocks()
        elif sys.getallocatedblocks() > GROWTH * self._blocks:
            gc.unfreeze()
            self._blocks = 0


@contextmanager
def short_pauses(extender: Extender) -> Iterator[None]:
    collector = _Collector()
    extender.on_loaded = collector.collect_everything
    gc.callbacks.append(collector.on_collection)
    try:
        yield
    finally:
        gc.callbacks.remove(collector.on_collection)
        gc.unfreeze()
