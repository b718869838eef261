"""Describe a recording, for its recording.json."""

from collections.abc import Callable, Collection, Iterator, Mapping

from extender.kube.objects.constraints import Selector
from extender.kube.objects.nodes import HOSTNAME, NodeInfo
from extender.kube.schema import Requirement, Taint
from extender.recording.timeline import Life, Timeline
from snugfit_common.recording import Caveats, Gap, PoolTaint, Recording, moment_at


def described(
    timeline: Timeline,
    origin: int,
    namespaces: Collection[str],
    pool: Collection[str],
    lives: Mapping[str, Life],
) -> Recording:
    """Describe the recording whose time 0 is `origin`, and whose nodes are those in `pool`.

    `lives` has the life of each job, by the job's name.
    """
    nodes = [timeline.nodes[name] for name in pool]
    taints = set.intersection(*map(lasting_taints, nodes)) if nodes else set()
    return Recording(
        source=timeline.source,
        start=moment_at(origin),
        end=moment_at(max(origin, timeline.end)),
        gaps=tuple(_gaps(timeline, origin)),
        selector=selector_text(timeline.selector),
        namespaces=tuple(sorted(namespaces)),
        pool_labels=_own_labels(nodes, timeline),
        pool_taints=tuple(sorted(PoolTaint(t.key, t.value, t.effect) for t in taints)),
        devices=tuple(
            sorted({r for life in lives.values() for r in life.pod.requests if "/" in r})
        ),
        unseen=tuple(timeline.unseen),
        caveats=_caveats(timeline, lives),
    )


def _gaps(timeline: Timeline, origin: int) -> Iterator[Gap]:
    """Yield the gaps in order, and only as far as they lie within the recording."""
    until = origin
    for start, end in sorted(timeline.gaps):
        if (since := max(start, until)) < min(end, timeline.end):
            until = min(end, timeline.end)
            yield Gap(moment_at(since), moment_at(until))


def _caveats(timeline: Timeline, lives: Mapping[str, Life]) -> Caveats:
    def names(holds: Callable[[Life], object]) -> tuple[str, ...]:
        return tuple(name for name, life in lives.items() if holds(life))

    return Caveats(
        created_before={
            name: moment_at(life.pod.created)
            for name, life in lives.items()
            if life.pod.created and life.pod.created < (timeline.began or 0)
        },
        running_before=names(lambda life: life.pod.uid in timeline.residents),
        unfinished=names(lambda life: life.ended is None),
        end_unseen=names(lambda life: life.end_unseen),
        interrupted=names(lambda life: life.pod.interrupted),
        services=names(lambda life: life.pod.replica),
    )


def _own_labels(pool: list[NodeInfo], timeline: Timeline) -> dict[str, str]:
    """Return the labels that set these nodes apart from the others, if there are others.

    A node that is left out only for being cordoned or short-lived is no stranger to the pool.
    """
    usual = {frozenset(lasting_taints(info)) for info in pool}
    strangers = [n.labels for n in timeline.nodes.values() if lasting_taints(n) not in usual]
    strangers += timeline.outside.values()
    if not (pool and strangers):
        return {}
    shared = set.intersection(*(set(info.labels.items()) for info in pool))
    own = shared.difference(*(each.items() for each in strangers))
    unfit = {HOSTNAME, *timeline.guessed_labels}  # A hostname marks a pool of one node by chance.
    return {key: value for key, value in sorted(own) if key not in unfit}


def lasting_taints(info: NodeInfo) -> set[Taint]:
    """Return the node's taints but for those by which Kubernetes tells its state."""
    return {taint for taint in info.taints if not taint.key.startswith("node.kubernetes.io/")}


def selector_text(selector: Selector) -> str:
    """Write a selector as kubectl takes it, and in one way however it was typed."""
    return ",".join(sorted(set(map(_clause, selector))))


def _clause(requirement: Requirement) -> str:
    key, values = requirement.key, sorted(set(requirement.values or ()))
    if not values:
        return key if requirement.operator == "Exists" else f"!{key}"
    if len(values) == 1:
        return f"{key}{'=' if requirement.operator == 'In' else '!='}{values[0]}"
    return f"{key} {requirement.operator.lower()} ({','.join(values)})"
