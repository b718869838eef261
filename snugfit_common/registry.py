"""Find policies by name, both in `policies/` and among those that other packages declare."""

from collections import defaultdict
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points, packages_distributions
from inspect import isabstract
from pkgutil import iter_modules
from typing import TypeGuard

import policies
from policies.core.allocated import Allocated
from policies.core.errors import InputError
from policies.core.policy import Policy
from snugfit_common.parameters import ChosenPolicy, from_text, from_values
from snugfit_common.wording import notice

ENTRY_POINT_GROUP = "snugfit.policies"

PolicyLike = str | type[Policy] | ChosenPolicy


def policy_names() -> list[str]:
    """Return every policy's name.

    No other package is imported, so a broken one cannot stop a command that does not use it.
    """
    return sorted(_in_folder().keys() | _declared().keys())


def built_in_names() -> list[str]:
    return sorted(_in_folder())


def working_names() -> list[str]:
    """Return the names of the policies that can be used, with a notice for each of the others."""
    names = []
    for name in policy_names():
        try:
            choose(name)
        except InputError as error:
            notice(f"leaving out a policy: {error}")
        else:
            names.append(name)
    return names


def choose(policy: PolicyLike) -> ChosenPolicy:
    """Return the policy that a class, a name or a text such as `name:weight=2` stands for."""
    if isinstance(policy, str):
        name, parameters = split_name(policy)
        return from_text(name, policy_named(name), parameters)
    return policy if isinstance(policy, ChosenPolicy) else from_values(policy, {})


def is_stock(policy: PolicyLike) -> bool:
    """Say whether kube-scheduler does this by itself."""
    return issubclass(choose(policy).policy_class, Allocated)


def split_name(text: str) -> tuple[str, str]:
    """Split `name:weight=2` before its first colon, unless a policy has all of it as its name."""
    name = text if ":" not in text or text in policy_names() else text.partition(":")[0]
    return name, text.removeprefix(name)


def policy_named(name: str) -> type[Policy]:
    found = {*_in_folder().get(name, ()), *map(_load, _declared().get(name, ()))}
    if not found and "=" in name:
        raise InputError(
            f"there is no policy {name!r}; a colon goes before each parameter, "
            "as in NAME:KEY=VALUE:KEY=VALUE"
        )
    if not found:
        raise InputError(f"there is no policy {name!r}; choose from {', '.join(policy_names())}")
    if len(found) > 1:
        classes = " and ".join(sorted(f"{each.__module__}.{each.__name__}" for each in found))
        raise InputError(f"{classes} both have the name {name!r}; give yours another")
    return found.pop()


def modules_beside(name: str) -> list[str]:
    """Return the top-level modules of the package that declares this policy, if one does."""
    packages = {entry.dist.name for entry in _declared().get(name, ()) if entry.dist}
    owners = packages_distributions() if packages else {}
    return [module for module in owners if packages.intersection(owners[module])]


@cache
def _in_folder() -> dict[str, set[type[Policy]]]:
    """Return the policies in `policies/`. A class that states no name is a base or a helper."""
    modules = [import_module(each.name) for each in iter_modules(policies.__path__, "policies.")]
    found = defaultdict(set)
    for module in modules:
        classes = list(filter(is_policy, vars(module).values()))
        for policy in classes:
            if policy.states_its_name:
                found[policy.name].add(policy)
        own = [each for each in classes if each.__module__ == module.__name__]
        if own and not any(each.states_its_name or each.__subclasses__() for each in own):
            notice(
                f"{module.__name__}.{own[-1].__name__} is left out, since it has no name; "
                f'give it one, such as name = "{own[-1].name}"'
            )
    return dict(found)


@cache
def _declared() -> dict[str, list[EntryPoint]]:
    found = defaultdict(list)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        found[entry.name].append(entry)
    return dict(found)


def _load(entry: EntryPoint) -> type[Policy]:
    package = f"the package {entry.dist.name}" if entry.dist else "a package"
    source = f"{package} declares the policy {entry.name!r} as {entry.value}"
    try:
        policy = entry.load()
    except Exception as error:  # Importing someone's module may raise anything.
        raise InputError(
            f"{source}, which cannot be loaded ({type(error).__name__}: {error}); "
            "mend or uninstall it"
        ) from error
    if not is_policy(policy):
        raise InputError(f"{source}, which is not a subclass of snugfit.Policy with `schedule`")
    return policy


def is_policy(value: object) -> TypeGuard[type[Policy]]:
    return isinstance(value, type) and issubclass(value, Policy) and not isabstract(value)
