"""These are the names of snugfit's own marks and of its scheduling gate."""

# Users put these on their pods.
RUN = "snugfit/run"
POD_GROUP = "snugfit/pod-group"
MIN_COUNT = "snugfit/min-count"
MAX_HOLD = "snugfit/max-hold"
TEMPLATE = "snugfit/template"
ESTIMATE = "snugfit/estimate"

# The extender writes these when it wakes a pod.
ASSIGNED_NODE = "snugfit/assigned-node"
WOKEN_AT = "snugfit/woken-at"  # It changes with every wake-up, even one for the same node.
WOKEN = "snugfit/Woken"  # This condition has that mark as its message, if annotations are refused.

# The `PodScheduled` condition is our signal to an autoscaler if its message begins with this.
SIGNAL = "snugfit asks for a node, since "

GATE = "snugfit/queue"
LIFT_GATE = {"schedulingGates": [{"$patch": "delete", "name": GATE}]}  # This patches a pod's spec.
