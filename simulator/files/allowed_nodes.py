"""Works out the nodes that each job may use, from names of nodes, of sets and of GPU models."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import repeat

from policies.core.model import AllowedNodes
from simulator.files.listing import JobList, NodeList
from simulator.files.sources import as_flag
from snugfit_common.columns import NODE_SET, NODE_SETS, NODES
from snugfit_common.wording import notice, some


def allowed_nodes(jobs: JobList, nodes: NodeList) -> Iterable[AllowedNodes]:
    """Jobs with the same constraints share one set."""
    if jobs.models:
        return _of_models(jobs.models, nodes)
    named = frozenset[str]().union(*filter(None, set(jobs.allowed_nodes or ())))
    if unknown := sorted(named.difference(nodes.names)):
        notice(
            f"jobs are limited to nodes that are not among the nodes: {some(unknown)}; "
            f"to let every job use any node, add {as_flag({NODES: None})}"
        )
    listed = jobs.allowed_nodes or repeat(None)
    if not jobs.node_sets or not any(jobs.node_sets):
        return listed
    if not nodes.sets or not any(nodes.sets):
        notice(f"the nodes state no {NODE_SETS}, so the jobs' {NODE_SET} is ignored")
        return listed
    members = _members(nodes.names, nodes.sets)
    if empty := sorted(set(filter(None, jobs.node_sets)).difference(members)):
        notice(f"jobs are limited to a {NODE_SET} that no node is in: {some(empty)}")

    @cache
    def in_both(node_set: str | None, names: AllowedNodes) -> AllowedNodes:
        if node_set is None:
            return names
        in_set = members.get(node_set, frozenset())
        return in_set if names is None else in_set.intersection(names)

    return map(in_both, jobs.node_sets, listed)


def _members(names: list[str], sets: list[frozenset[str] | None]) -> dict[str, frozenset[str]]:
    members = defaultdict(list)
    for name, its_sets in zip(names, sets, strict=True):
        for node_set in its_sets or ():
            members[node_set].append(name)
    return {node_set: frozenset(in_set) for node_set, in_set in members.items()}


def _of_models(accepted: list[AllowedNodes], nodes: NodeList) -> Iterable[AllowedNodes]:
    if not nodes.models:
        if any(accepted):
            notice("the nodes state no GPU model, so the pods' gpu_spec is ignored")
        return repeat(None)
    model_of = dict(zip(nodes.names, nodes.models, strict=True))

    @cache
    def of_models(models: AllowedNodes) -> AllowedNodes:
        return models and frozenset(name for name in model_of if model_of[name] in models)

    return map(of_models, accepted)
