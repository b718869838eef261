import gc
import sys
import weakref

import pytest

from extender.serve.collector import GROWTH, short_pauses


class Circle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def survivor(stage):
    """Return a reference to garbage that was alive at the last full collection."""
    with short_pauses(stage.extender):
        circle = Circle()
        gc.collect()
        reference = weakref.ref(circle)
        del circle
        yield reference


def test_what_has_survived_a_full_collection_is_left_out_of_the_next(survivor):
    young = weakref.ref(Circle())
    gc.collect()

    assert survivor() is not None
    assert young() is None


def test_survivors_are_collected_once_memory_has_grown(survivor):
    ballast = [object() for _ in range(int(1.5 * (GROWTH - 1) * sys.getallocatedblocks()))]
    gc.collect()

    assert survivor() is None
    del ballast


def test_survivors_are_collected_when_the_cache_is_loaded_but_not_at_a_later_list(stage, survivor):
    stage.list()
    assert survivor() is not None

    stage.extender.pods.listed = False
    stage.list()
    assert survivor() is None
