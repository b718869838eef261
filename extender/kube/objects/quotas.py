"""A ResourceQuota may refuse a gang's last members. Quotas only explain, and decide nothing.

The reference is the pods' evaluator in Kubernetes' pkg/quota.
"""

from typing import NamedTuple

from msgspec import Struct

from extender.kube.objects.constraints import matches
from extender.kube.objects.pods import Pod
from extender.kube.schema import Quantities, QuotaObject, Requirement
from policies.core.amounts import CPU, MEMORY, PODS
from snugfit_common.quantity import parse_amount


class Quota(Struct, frozen=True, gc=False):
    key: str  # The key is NAMESPACE/NAME.
    hard: dict[str, int]  # The keys are the quota's own names, such as `requests.cpu`.
    used: dict[str, int]
    scopes: tuple[Requirement, ...]


class QuotaRefusal(NamedTuple):
    """A quota has no room for one more pod."""

    quota: str  # This is its key.
    name: str
    used: int
    hard: int
    wanted: int

    @property
    def resource(self) -> str:
        return _resource_in(self.name)


def read_quota(quota: QuotaObject) -> Quota:
    meta, spec, status = quota.metadata, quota.spec, quota.status
    selected = spec.scope_selector.match_expressions or ()
    scopes = (
        *(Requirement(name, "Exists") for name in spec.scopes or ()),
        *(Requirement(each.scope_name, each.operator, each.values) for each in selected),
    )
    key = f"{meta.namespace}/{meta.name}"
    return Quota(key, _amounts(status.hard), _amounts(status.used), scopes)


def refusal_of(quota: Quota, pod: Pod) -> QuotaRefusal | None:
    """Return why the quota would refuse another pod like this pending one, if it would."""
    if pod.charge is None:
        return None
    limits, priority_class = pod.charge.limits, pod.charge.priority_class
    is_burstable = any(each in pod.requests or each in limits for each in (CPU, MEMORY))
    scopes = {"PriorityClass": priority_class} if priority_class else {}
    scopes["Terminating" if pod.charge.has_deadline else "NotTerminating"] = ""
    scopes["NotBestEffort" if is_burstable else "BestEffort"] = ""
    for name, hard in quota.hard.items() if matches(quota.scopes, scopes) else ():
        resource, used = _resource_in(name), quota.used.get(name, 0)
        amounts = limits if name.startswith("limits.") else pod.written_requests
        wanted = 1 if resource == PODS else amounts.get(resource, 0)
        if wanted and used + wanted > hard:
            return QuotaRefusal(quota.key, name, used, hard, wanted)
    return None


def _resource_in(name: str) -> str:
    return name.removeprefix("requests.").removeprefix("limits.").removeprefix("count/")


def _amounts(quantities: Quantities) -> dict[str, int]:
    each = (quantities or {}).items()
    return {name: parse_amount(_resource_in(name), str(text)) for name, text in each}
