"""These functions turn the estimator into its saved form, and bring that back into it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import NamedTuple

from msgspec import structs

from extender.history.format import (
    LAST_DATE,
    LONGEST,
    Claim,
    Saved,
    SavedNamespace,
    SavedSequel,
    SavedTemplate,
    SavedTrust,
)
from policies.core.amounts import SECOND
from policies.core.durations.estimator import Durations
from policies.core.durations.history import LATEST, Execution, History
from policies.core.durations.namespaces import (
    OF_NAMESPACE,
    OF_TEMPLATE,
    SEQUELS,
    Key,
    Namespace,
    Sequel,
    TemplateHistory,
)
from policies.core.durations.own_estimates import REMEMBERED, OwnEstimate, add_estimate
from policies.core.durations.trust import Trust

TEMPLATES_A_TURN = 256

Locked = Callable[[], AbstractContextManager[object]]


class _TemplateCopy(NamedTuple):
    """This copies a template's history. It shares the executions, as ended ones never change."""

    key: Key
    ended_in_all: int
    ended: list[int]
    latest: list[Execution]
    own_estimates: list[OwnEstimate]
    sequel: Sequel


def save(durations: Durations, locked: Locked) -> Saved:
    """Return the estimator in its saved form. The lock is held in short turns, only to copy."""
    with locked():
        listed = list(durations.namespaces.by_name.items())
    namespaces = [_namespace(name, each, locked) for name, each in listed if each.history.count]
    # This comes last, so a pod that ends meanwhile may be missed, but is never learnt twice.
    with locked():
        learnt_until, trust = durations.learnt_until, asdict(durations.trust)
        ended, misses = list(durations.overall.ended), list(durations.misses)
    return Saved(
        learnt_until=_date(learnt_until),
        ended=[(_seconds(duration), request) for duration, request in ended],
        trust=SavedTrust(**trust),
        misses=[_rounded(miss) for miss in misses],
        namespaces=namespaces,
    )


def _namespace(name: str, namespace: Namespace, locked: Locked) -> SavedNamespace:
    with locked():
        count, ended = namespace.history.count, namespace.history.ended.copy()
        trust, templates = asdict(namespace.trust), list(namespace.templates.items())
        first_estimates = namespace.first_estimates.copy()
    return SavedNamespace(
        name=name,
        count=count,
        ended=[_seconds(duration) for duration in ended],
        trust=SavedTrust(**trust),
        templates=[_template(copy) for copy in _copies(templates, locked) if copy.ended_in_all],
        first_claims=_claims(first_estimates),
    )


def _copies(
    templates: list[tuple[Key, TemplateHistory]], locked: Locked
) -> Iterator[_TemplateCopy]:
    for first in range(0, len(templates), TEMPLATES_A_TURN):
        with locked():
            copies = [
                _TemplateCopy(
                    key,
                    each.count,
                    each.ended.copy(),
                    each.latest.copy(),
                    each.own_estimates.copy(),
                    each.sequel,
                )
                for key, each in templates[first : first + TEMPLATES_A_TURN]
            ]
        yield from copies


def _template(copy: _TemplateCopy) -> SavedTemplate:
    """Return a template's saved form. Running pods are left out, since the API lists them again."""
    (name, request), (time, work, runs, longest) = copy.key, copy.sequel
    return SavedTemplate(
        name=name,
        request=request,
        count=copy.ended_in_all,
        ended=[_seconds(duration) for duration in copy.ended],
        latest=[
            (_date(each.start), _seconds(each.duration)) for each in copy.latest if each.duration
        ],
        claims=_claims(copy.own_estimates),
        sequel=SavedSequel(_seconds(time), _seconds(work), runs, _seconds(longest))
        if runs
        else None,
    )


def _claims(estimates: list[OwnEstimate]) -> list[Claim]:
    return [
        (_date(each.start), _seconds(each.duration), _seconds(theirs), ours and _seconds(ours))
        for each, theirs, ours in estimates
        if each.duration
    ]


# A pod may state any time, and one absurd pod must not make the whole history unreadable.


def _seconds(duration: int) -> float:
    return min(_rounded(duration / SECOND), LONGEST)


def _date(time: int) -> int:
    return min(max(0, time // SECOND), LAST_DATE)


def _rounded(number: float) -> float:
    """Round to four digits. Further ones tell nothing, and do not compress."""
    return float(f"{number:.4g}")


def load(saved: Saved, now: int) -> Durations:
    """Make an estimator from the saved form, within this release's limits and not the writer's."""
    durations = Durations()
    durations.learnt_until = _time(saved.learnt_until, now)
    durations.trust = Trust(**structs.asdict(saved.trust))
    durations.misses.extend(saved.misses)
    for seconds, request in saved.ended[-(durations.overall.ended.maxlen or 0) :]:
        durations.overall.learn(request, _nanoseconds(seconds))
    for each in saved.namespaces:
        namespace = durations.namespaces.use(each.name)
        namespace.trust = Trust(**structs.asdict(each.trust))
        namespace.first_estimates = _own_estimates(each.first_claims, now)
        _fill(namespace.history, each.ended[-OF_NAMESPACE:], each.count)
        for template in each.templates:
            key = template.name, template.request
            _fill_template(durations.namespaces.use_template(namespace, key), template, now)
    return durations


def _fill(history: History, ended: list[float], count: int) -> None:
    for seconds in ended:
        history.add_duration(_nanoseconds(seconds))
    history.count = max(history.count, count)


def _fill_template(history: TemplateHistory, saved: SavedTemplate, now: int) -> None:
    _fill(history, saved.ended[-OF_TEMPLATE:], saved.count)
    history.latest = [_execution(start, seconds, now) for start, seconds in saved.latest[:LATEST]]
    history.own_estimates = _own_estimates(saved.claims, now)
    if sequel := saved.sequel:
        runs = min(SEQUELS, sequel.runs)
        time, work, longest = map(_nanoseconds, (sequel.time, sequel.work, sequel.longest))
        history.sequel = Sequel(time, work, runs, max(time, longest))


def _own_estimates(claims: list[Claim], now: int) -> list[OwnEstimate]:
    return [
        OwnEstimate(
            _execution(start, seconds, now),
            _nanoseconds(theirs),
            _nanoseconds(ours) if ours else None,
        )
        for start, seconds, theirs, ours in claims[:REMEMBERED]
    ]


def _execution(start: int, seconds: float, now: int) -> Execution:
    return Execution(_time(start, now), _nanoseconds(seconds))


def _time(date: int, now: int) -> int:
    """Convert a date, and cap it at now. A later one would have us skip pods until it came."""
    return min(date * SECOND, now)


def _nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def merge(ours: Durations, loaded: Durations) -> None:
    """Join a loaded history to the one that this process has learnt.

    Replicas watch the same pods, so to add their histories up would count pods twice. Of each pair
    we keep the one that has seen more, and so a merge never leaves us poorer. The caller holds the
    lock, so parts of `loaded` are moved and not copied.
    """
    ours.learnt_until = max(ours.learnt_until, loaded.learnt_until)
    if _experience(loaded) > _experience(ours):
        ours.overall, ours.trust, ours.misses = loaded.overall, loaded.trust, loaded.misses
    for name, theirs in loaded.namespaces.by_name.items():
        namespace = ours.namespaces.use(name)
        if theirs.history.count > namespace.history.count:
            namespace.history, namespace.trust = theirs.history, theirs.trust
            running = [own for own in namespace.first_estimates if not own.execution.duration]
            # Running pods point to this list, so it stays the same object.
            namespace.first_estimates[:] = [*running, *theirs.first_estimates]
        for key, template in theirs.templates.items():
            known = ours.namespaces.use_template(namespace, key)
            is_richer = template.count > known.count
            # Pods that the API still lists teach their durations again, but not their sequels.
            if (template.sequel.runs, is_richer) > (known.sequel.runs, False):
                known.sequel = template.sequel
            if is_richer:
                _carry_running(known, template)
                known.take_over(template)


def _experience(durations: Durations) -> tuple[int, int]:
    namespaces = durations.namespaces.by_name.values()
    return len(durations.overall.ended), sum(each.history.count for each in namespaces)


def _carry_running(old: TemplateHistory, new: TemplateHistory) -> None:
    for execution in reversed(old.latest):
        if execution.duration is None:
            new.add_execution(execution)
    for own in reversed(old.own_estimates):
        if own.execution.duration is None:
            add_estimate(new.own_estimates, own)
