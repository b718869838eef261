"""Finds the policies, so that adding one takes one new file in `policies/` and no other edit."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

import policies
from policies.core.cluster import Cluster
from policies.core.errors import InputError
from policies.core.options import Options
from policies.core.policy import Policy


@cache
def all_policies() -> dict[str, type[Policy]]:
    found = {}
    for module in iter_modules(policies.__path__, "policies."):
        for value in vars(import_module(module.name)).values():
            if isinstance(value, type) and issubclass(value, Policy) and hasattr(value, "name"):
                found[value.name] = value
    return dict(sorted(found.items()))


def policy_named(name: str) -> type[Policy]:
    if name not in all_policies():
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(all_policies())}")
    return all_policies()[name]


def make_policy(name: str, cluster: Cluster, options: Options) -> Policy:
    return policy_named(name)(cluster, options)
