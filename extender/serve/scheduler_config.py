"""This makes kube-scheduler's configuration for `snugfit serve`, and one that packs without it."""

from typing import Any

# One of our points is worth 10 * weight, and all the built-in scores add up to at most 1,400.
WEIGHT = 200
# kube-scheduler seeks at least 100 nodes that fit. Seeking more costs it time for every pod.
SAMPLE_PERCENT = 1
# A woken pod sits out its backoff beside its idle room: always before 1.33, and since then while
# kube-scheduler has other pods to try. The default grows to 10 s, and this is the least allowed.
# The price is that a binding which keeps being refused may be tried every second.
BACKOFF_SECONDS = 1
_KIND = {"apiVersion": "kubescheduler.config.k8s.io/v1", "kind": "KubeSchedulerConfiguration"}


def scheduler_config(
    policy: str, extender_url: str, scheduler_name: str, kubeconfig: str | None, qps: int
) -> dict[str, Any]:
    connection: dict[str, Any] = {"qps": qps, "burst": qps}
    if kubeconfig:
        connection["kubeconfig"] = kubeconfig
    # Pods are placed this way whenever the extender is down or lets them through.
    strategy = "LeastAllocated" if policy == "least-allocated" else "MostAllocated"
    return {
        **_KIND,
        "clientConnection": connection,
        # A scheduler run by hand has no rival. In a cluster it needs a Lease of its own.
        "leaderElection": {"leaderElect": not kubeconfig, "resourceName": scheduler_name},
        "podInitialBackoffSeconds": BACKOFF_SECONDS,
        "podMaxBackoffSeconds": BACKOFF_SECONDS,
        "profiles": [
            {
                "schedulerName": scheduler_name,
                "percentageOfNodesToScore": SAMPLE_PERCENT,
                **_scoring_by(strategy),
            }
        ],
        "extenders": [
            {
                "urlPrefix": extender_url,
                "filterVerb": "filter",
                "prioritizeVerb": "prioritize",
                "preemptVerb": "preempt",
                "weight": WEIGHT,
                "nodeCacheCapable": True,
                "ignorable": True,
                "httpTimeout": "1s",
            }
        ],
    }


def packing_config(kubeconfig: str | None) -> dict[str, Any]:
    """Configure the cluster's own kube-scheduler, and leave all but its scores at the defaults."""
    connection = {"clientConnection": {"kubeconfig": kubeconfig}} if kubeconfig else {}
    profile = {"schedulerName": "default-scheduler", **_scoring_by("MostAllocated")}
    return {**_KIND, **connection, "profiles": [profile]}


def _scoring_by(strategy: str) -> dict[str, Any]:
    """Leave out the score for balance, which the simulated stock policies do not have either."""
    return {
        "plugins": {"score": {"disabled": [{"name": "NodeResourcesBalancedAllocation"}]}},
        "pluginConfig": [
            {"name": "NodeResourcesFit", "args": {"scoringStrategy": {"type": strategy}}}
        ],
    }
