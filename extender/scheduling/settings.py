"""The settings are what `snugfit serve` was told to do."""

from dataclasses import dataclass, field

from extender.kube.objects.constraints import Selector
from extender.kube.objects.pods import Pod
from policies.core.amounts import earliest
from policies.core.options import Options
from snugfit_common.flags import DEFAULT_POLICY


@dataclass(frozen=True)
class Settings:
    policy: str = DEFAULT_POLICY
    options: Options = field(default_factory=Options)
    advise: bool = False
    scheduler_name: str = "snugfit"
    node_selector: Selector = ()

    @property
    def scales_up(self) -> bool:
        """Say whether we show an autoscaler the gated pods that need a node."""
        return self.options.scale_up_after is not None

    def has_size(self, pod: Pod) -> bool:
        """Say whether the pod is a job of the policy's. Every other pod only shrinks its node."""
        return pod.scheduler == self.scheduler_name and bool(pod.requests) and not pod.daemon

    def max_hold_of(self, pod: Pod) -> int | None:
        return earliest(pod.max_hold, self.options.max_hold)
