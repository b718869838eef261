"""As by kube-scheduler's default, each job that fits, oldest first, takes the emptiest node."""

from policies.core.allocated import Allocated


class LeastAllocated(Allocated):
    name = "least-allocated"
    sign = 1
