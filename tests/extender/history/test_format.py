"""The saved history survives a round trip, refuses damage, and has a bounded size."""

import gc
import gzip
import json
import random
import sys
import tracemalloc
from contextlib import contextmanager, nullcontext, suppress
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from extender.history import conversion
from extender.history import format as format_
from extender.history.conversion import merge, save
from extender.history.format import DamagedError, NewerFormatError, Packed, unpack
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from policies.core.durations import namespaces
from policies.core.durations.estimator import Durations
from policies.core.durations.namespaces import SEQUELS
from snugfit_common.duration import MAX_SECONDS
from tests.extender.history.support import NOW, job, packed, teach, unpacked, varied
from tests.extender.stage import Stage

# This is the history after one pod, which stated an estimate of two minutes and ran for 90 s.
# Five more minutes of its run followed.
EXAMPLE = Path(__file__).with_name("example.json").read_text()


def zipped(text):
    return Packed("2", gzip.compress(text.encode()))


def beliefs(durations):
    numbers = [durations.mean, durations.trust.value, *durations.misses]
    templates = [f"t{number}" for number in range(13)]
    for kind in product(templates, "abcd", [1, 2, 3], [None, 300 * SECOND]):
        asked = job(*kind[:3], estimate=kind[3])
        numbers += [durations.estimate(asked, NOW), durations.overdue_at(asked)]
        numbers += durations.remaining(asked, NOW, [0.1, 0.9])
    return numbers


def keys(durations):
    return [(name, *each.templates) for name, each in durations.namespaces.by_name.items()]


@pytest.mark.parametrize("pods", [5, 1000, 4096])
def test_a_round_trip_keeps_estimates_counts_and_the_order_of_use(pods):
    before = varied(pods)
    after = unpacked(packed(before))

    assert beliefs(after) == pytest.approx(beliefs(before), rel=1e-3)
    assert keys(after) == keys(before)
    assert sum(each.history.count for each in after.namespaces.by_name.values()) == pods
    assert 0 <= before.learnt_until - after.learnt_until < SECOND
    assert packed(after) == packed(before)


def test_a_contradicted_estimate_stays_contradicted():
    """The durations alone would allow the estimate. The record of earlier estimates does not."""
    lying, silent = Durations(), Durations()
    for durations, estimate in (lying, SECOND), (silent, None):
        teach(durations, 1)
        teach(durations, 600, times=6, estimate=estimate)

    assert unpacked(packed(lying)).estimate(job(estimate=SECOND), NOW) > 100 * SECOND
    assert unpacked(packed(silent)).estimate(job(estimate=SECOND), NOW) == SECOND


def test_a_namespace_that_lied_under_new_templates_stays_discredited_after_a_restart():
    before, after = Durations(), Durations()
    for number in range(3):
        teach(before, 600, template=str(number), estimate=SECOND)
    merge(after, unpacked(packed(before)))

    assert after.estimate(job("new", estimate=SECOND), NOW) == pytest.approx(600 * SECOND)


def followed_by(seconds, runs, pods):
    durations = teach(Durations(), 60, times=pods)
    for _ in range(runs):
        durations.note_sequel("default", "build", seconds * SECOND, seconds * SECOND // 4)
    return durations


@pytest.mark.parametrize("seconds", [0, 300])
def test_a_round_trip_keeps_what_follows_a_template(seconds):
    after = unpacked(packed(followed_by(seconds, runs=3, pods=1)))
    assert after.sequel_of(job()) == (seconds * SECOND, seconds * SECOND // 4, 3, seconds * SECOND)


@pytest.mark.parametrize(
    ("our_runs", "our_pods", "seconds"),
    [(0, 9, 300), (1, 9, 300), (3, 1, 300), (3, 9, 20), (4, 1, 20)],
)
def test_a_merge_keeps_the_sequel_that_more_runs_have_taught(our_runs, our_pods, seconds):
    ours = followed_by(20, our_runs, our_pods)
    merge(ours, unpacked(packed(followed_by(300, runs=3, pods=5))))
    assert ours.sequel_of(job()).time == seconds * SECOND


def test_a_sequel_that_claims_very_many_runs_still_learns():
    durations = unpacked(zipped(changed([*TEMPLATE, "sequel", "runs"], 10**9)))
    assert durations.sequel_of(job("build", "ci")) == (
        302 * SECOND,
        75 * SECOND,
        SEQUELS,
        604 * SECOND,
    )


def test_older_pods_that_are_adopted_again_do_not_push_the_latest_ones_out():
    before, own = teach(Durations(), 1500), 3000 * SECOND
    running = [job(estimate=own) for _ in range(8)]
    for each in running:
        each.start = before.learnt_until - SECOND
        before.note_start(each)
    teach(before, 10, times=8, estimate=own)
    after, now = unpacked(packed(before)), before.learnt_until
    for each in running:
        after.note_start(each)

    expected = before.estimate(job(estimate=own), now)
    assert expected < own
    assert after.estimate(job(estimate=own), now) == pytest.approx(expected, rel=1e-3)


def test_pods_that_have_not_ended_are_not_saved():
    durations = teach(Durations(), 60)
    before = packed(durations)
    for running in job(estimate=SECOND), job("new"), job(namespace="new"):
        durations.note_start(running)

    assert packed(durations) == before


def test_the_example_history_loads():
    assert unpacked(zipped(EXAMPLE)).estimate(job("build", "ci"), NOW) == pytest.approx(90 * SECOND)


def test_a_date_in_the_future_is_taken_for_now():
    assert unpacked(zipped(changed(["learnt_until"], 8 * 10**9))).learnt_until == NOW
    durations = unpacked(zipped(changed([*TEMPLATE, "latest", 0, 0], 8 * 10**9)))
    assert durations.namespaces.by_name["ci"].templates["build", None].latest[0].start == NOW


TIMES = st.sampled_from([1, 7, SECOND, MAX_SECONDS * SECOND, 10**21])


@given(st.lists(st.tuples(TIMES, TIMES, st.none() | TIMES, st.text(max_size=3)), max_size=20))
def test_no_pod_makes_the_history_unreadable(pods):
    durations = Durations()
    for start, duration, estimate, template in pods:
        ran = job(template, size=2**40, estimate=estimate)
        ran.start = start
        durations.note_earlier(ran, start + duration)
        durations.note_sequel("default", template, start, duration)

    assert len(unpacked(packed(durations)).overall.ended) == len(pods)


def test_the_lock_is_held_for_short_turns_between_which_anything_may_change(monkeypatch):
    durations, turns = Durations(), []
    for number in range(1000):
        teach(durations, 5, template=str(number))

    @contextmanager
    def locked():
        turns.append(0)
        yield
        teach(durations, 5, template=f"new-{len(turns)}")
        teach(durations, 5, namespace=f"new-{len(turns)}")

    def counted(*fields, copy=conversion._TemplateCopy):
        turns[-1] += 1
        return copy(*fields)

    monkeypatch.setattr(conversion, "_TemplateCopy", counted)
    assert len(save(durations, locked).namespaces[0].templates) >= 2000
    assert max(turns) == conversion.TEMPLATES_A_TURN


# Damage.


def places(value, path=()):
    """Yield the path of each value in a document."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*path, key)
            yield from places(inner, (*path, key))


def changed(path, value):
    holder = document = json.loads(EXAMPLE)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    return json.dumps(document)


GOOD = zipped(EXAMPLE).body
TEMPLATE = "namespaces", 0, "templates", 0
DAMAGE = {
    "no version": (Packed("", GOOD), "no version"),
    "a word for a version": (Packed("one", GOOD), "no version"),
    "no body": (Packed("1", b""), "cut short"),
    "no checksum": (Packed("1", GOOD[:-4]), "cut short"),
    "twice": (Packed("1", GOOD * 2), "after its end"),
    "a flipped bit": (Packed("1", GOOD[:-8] + bytes([GOOD[-8] ^ 1]) + GOOD[-7:]), "check"),
    "not zipped": (Packed("1", EXAMPLE.encode()), "header"),
    "not UTF-8": (
        Packed("1", gzip.compress(EXAMPLE.encode().replace(b"ci", b"\xff"))),
        "(?i)utf-8",
    ),
    "half the text": (zipped(EXAMPLE[:200]), "truncated"),
    "deep": (zipped('{"other":' + "[" * 100_000), "unknown field"),
    "NaN": (zipped(changed(["trust", "value"], float("nan"))), "malformed"),
    "infinite": (zipped(changed(["misses"], [7.5]).replace("7.5", "1e999")), "out of range"),
    "negative": (zipped(changed([*TEMPLATE, "ended"], [-5])), "ended"),
    "zero": (zipped(changed([*TEMPLATE, "ended"], [0])), "ended"),
    "absurd": (zipped(changed([*TEMPLATE, "ended"], [1e300])), "ended"),
    "text for a number": (zipped(changed([*TEMPLATE, "count"], "3")), "count"),
    "a negative sequel": (zipped(changed([*TEMPLATE, "sequel", "time"], -1)), "sequel.time"),
    "an absurd sequel": (zipped(changed([*TEMPLATE, "sequel", "work"], 1e300)), "sequel.work"),
    "a sequel of no runs": (zipped(changed([*TEMPLATE, "sequel", "runs"], 0)), "sequel.runs"),
    "half a claim": (zipped(changed(["namespaces", 0, "first_claims"], [[1]])), "first_claims"),
}


@pytest.mark.parametrize(("damaged", "cause"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_refused_with_its_cause(damaged, cause):
    with pytest.raises(DamagedError, match=cause):
        unpack(damaged)


def test_a_gzip_bomb_is_not_unpacked():
    bomb = Packed("1", gzip.compress(bytes(100 << 20), compresslevel=1))
    tracemalloc.start()
    try:
        with pytest.raises(DamagedError, match="over 8 MiB"):
            unpack(bomb)
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


def test_a_newer_format_is_not_taken_for_damage():
    with pytest.raises(NewerFormatError, match="format 3"):
        unpack(Packed("3\n", b"anything"))


@pytest.mark.parametrize("value", [None, [], "", -1e15, -5, 0, 1e-9, 1e9, 10**15, 10**30])
def test_an_edit_that_is_let_in_breaks_no_decision_and_no_later_save(value):
    clues = {"annotations": {"snugfit/template": "build", "snugfit/estimate": "2m"}}
    loaded = []
    for path in places(json.loads(EXAMPLE)):
        with suppress(DamagedError):
            loaded.append(unpacked(zipped(changed(path, value).replace('"ci"', '"default"'))))
    assert loaded

    for durations in loaded:
        stage = Stage(Settings("snug"), a=10)
        merge(stage.extender.durations, durations)
        for name, size in {"first": 6, "large": 8, "small": 1}.items():
            stage.create(name, size)
            stage.api.update(name, "metadata", **clues)
            stage.advance(1)
        stage.finish("first")
        stage.advance(1)
        assert stage.running.keys() == {"large", "small"}
        assert stage.metric("errors_total") == 0
        assert packed(stage.extender.durations).body


# Bounds.


def flood(durations, numbers, namespace=lambda number: "flood"):
    draw = random.Random(numbers.start)
    for number in numbers:
        name = f"{number}-{draw.randbytes(50).hex()}"  # The name is long, and does not compress.
        kind = {"template": name, "namespace": namespace(number)}
        teach(durations, draw.uniform(1, 999), estimate=draw.randrange(1, 10**12), **kind)
        durations.note_sequel(
            namespace(number), name, draw.randrange(10**12), draw.randrange(10**12)
        )


@pytest.mark.parametrize("namespace", [lambda _: "flood", str], ids=["one", "each its own"])
def test_memory_stops_growing_under_ever_new_templates_and_namespaces(namespace):
    durations, full = Durations(), namespaces.HISTORIES

    def blocks_after(numbers):
        flood(durations, numbers, namespace)
        gc.collect()
        return sys.getallocatedblocks()

    blocks = blocks_after(range(full))
    assert blocks_after(range(full, 3 * full)) - blocks < full // 4  # A leak is two for each.


def test_the_fullest_history_fits_a_config_map():
    durations, draw = Durations(), random.Random(3)
    for number in range(namespaces.NAMESPACES):
        name = f"{number}-{draw.randbytes(29).hex()}"
        history = durations.namespaces.use(name).history
        for _ in range(namespaces.OF_NAMESPACE):
            history.add_duration(round(10 ** draw.uniform(6, 15)))
        flood(durations, range(8 * number, 8 * number + 8), lambda _, name=name: name)
    result = packed(durations)
    kept = {len(namespace.templates) for namespace in unpack(result).namespaces}

    assert len(result.body) < 1 << 20
    assert len(kept) == 1
    assert 0 < kept.pop() < 16


@pytest.mark.parametrize(("limit", "size"), [("MAX_PACKED", 30_000), ("MAX_UNPACKED", 90_000)])
def test_a_flood_of_templates_loses_its_oldest_and_other_namespaces_lose_none(
    monkeypatch, limit, size
):
    monkeypatch.setattr(format_, limit, size)
    durations = Durations()
    for number in range(10):
        teach(durations, 60, template=f"t{number}", namespace="quiet")
    flood(durations, range(1000))
    whole = save(durations, nullcontext)
    result = packed(durations)
    quiet, flooded = unpack(result).namespaces

    assert len(result.body) <= size
    assert quiet == whole.namespaces[0]
    assert 50 < len(flooded.templates) < 2000
    assert flooded.templates == whole.namespaces[1].templates[-len(flooded.templates) :]
    assert flooded.templates[0].request is None
