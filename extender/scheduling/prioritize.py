"""`prioritize` gives the policy's node 10, and scores the rest by tightness. It changes nothing."""

from collections.abc import Mapping, Sequence
from math import ceil

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.pool import Pool
from extender.scheduling.pending_pod import PendingPod
from policies.core.amounts import fits, minus

TOP = 10  # This is kube-scheduler's highest score for an extender.


def score(
    pool: Pool, pod: Pod, pending: PendingPod | None, offered: Sequence[str]
) -> dict[str, int]:
    """Score the nodes. One that is left out gets 0. If all are, kube-scheduler decides."""
    nodes = [pool.cluster.nodes[name] for name in offered if name in pool.cluster.nodes]
    has_waited = pending and pending.waited and pending.node and not pending.unmodelled
    if pod.has_preferences and not has_waited:
        return {}
    if not pool.settings.has_size(pod):
        return _by_rank({node.name: _fullness(pool, node.name) for node in nodes}, TOP)

    request = pool.amounts(pod.requests)
    fitting = [node for node in nodes if fits(request, node.free)]
    scores = _by_rank(
        {n.name: pool.policy.sizing.tightest.rank(request, n) for n in fitting}, TOP - 1
    )
    if pending and pending.node in offered:
        scores[pending.node] = TOP
    elif fitting:
        scores[min(fitting, key=lambda n: (pool.policy.rank(request, n), n.name)).name] = TOP
    return scores


def _fullness(pool: Pool, name: str) -> float:
    """The pod count is a share here, or pods with no request would all go to one node."""
    allocatable = pool.allocatable(name)
    used = minus(allocatable, pool.cluster.nodes[name].free)
    shares = [part / whole for part, whole in zip(used, allocatable, strict=True) if whole]
    return sum(shares) / len(shares) if shares else 1


def _by_rank(ranks: Mapping[str, float], best: int) -> dict[str, int]:
    """Give `best` to the lowest rank alone, and down to 1 to the rest. Equal ranks tie."""
    places = {rank: place for place, rank in enumerate(sorted(set(ranks.values())))}
    steps = max(len(places), best) - 1
    return {name: best - ceil(places[rank] * (best - 1) / steps) for name, rank in ranks.items()}
