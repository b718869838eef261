"""A PodDisruptionBudget says how many of some pods may be evicted just now."""

from msgspec import Struct

from extender.kube.objects.constraints import Selector, matches, selector_of
from extender.kube.objects.pods import Pod
from extender.kube.schema import BudgetObject


class Budget(Struct, frozen=True, gc=False):
    key: str  # The key is NAMESPACE/NAME.
    namespace: str
    selector: Selector | None  # None covers no pod, and an empty one covers all.
    allowed: int

    def covers(self, pod: Pod) -> bool:
        """Say whether it covers a pod of its namespace."""
        return self.selector is not None and matches(self.selector, pod.labels)


def read_budget(budget: BudgetObject) -> Budget:
    meta, selector = budget.metadata, budget.spec.selector
    return Budget(
        f"{meta.namespace}/{meta.name}",
        meta.namespace,
        None if selector is None else selector_of(selector),
        budget.status.disruptions_allowed,
    )
