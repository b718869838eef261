"""As when kube-scheduler packs, each job that fits, oldest first, takes the fullest node."""

from policies.core.allocated import Allocated


class MostAllocated(Allocated):
    name = "most-allocated"
    sign = -1
