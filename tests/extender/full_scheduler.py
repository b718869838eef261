"""A kube-scheduler that also checks host ports and affinity between pods, and preempts.

It follows version 1.37, without disruption budgets. `api.evictions` lists what it has evicted.
"""

from unittest.mock import patch

from extender.fake.api import PREEMPTED
from tests.extender import pod_rules
from tests.extender.stage import Stage


class FullScheduler(Stage):
    def __init__(self, settings=None, **nodes):
        self.tries = 0
        super().__init__(settings, **nodes)

    # Filtering.

    def find_nodes(self, pod):
        """A nominated node is offered first, and alone."""
        self.tries += 1
        nominated = self.api.nodes.get(pod.nominated)
        if nominated and self.fits(pod, nominated):
            nodes, rejected = self.offer(pod, [nominated.name])
            if nodes:
                return nodes, rejected
        return super().find_nodes(pod)

    def fits(self, pod, info, without=()):
        """It must fit both with and without the nominated pods that it does not outrank."""
        if not info.allows(pod.constraints) or self.rules_out(pod.name, info.name):
            return False
        placed = {name: node for name, node in self.placed().items() if name not in without}
        promised = {
            other.name: info.name
            for other in self._nominated_to(info.name)
            if other.priority >= pod.priority and other.name != pod.name
        }
        return fits_among(self.api, pod, info, placed | promised) and (
            not promised or fits_among(self.api, pod, info, placed)
        )

    def placed(self):
        """Return the node of each pod that holds room."""
        return {name: node for name, node in self.running.items() if node in self.api.nodes}

    def _nominated_to(self, node):
        return [pod for pod in map(self.api.pods.get, self.api.pending) if pod.nominated == node]

    def post(self, verb, pod, **arguments):
        """Each try sees a new version of its pod, since the last one has written its status."""
        raw = self.api.objects[pod]
        raw = raw | {"metadata": raw["metadata"] | {"resourceVersion": str(self.tries)}}
        return self.client.post(f"/{verb}", json={"Pod": raw, **arguments}).json

    def bind(self, pod, node):
        super().bind(pod, node)
        for name in self.api.pending:
            is_attracted = pod_rules.terms_of(self.api.objects[name], "podAffinity")
            if is_attracted or pod.nominated not in ("", node):
                self.api.to_try[name] = None

    # Preemption, which follows every failed try, even one that the extender held.

    def put_aside(self, pod, rejected):
        super().put_aside(pod, rejected)
        if not pod.may_preempt or self._awaits_its_victims(pod, rejected):
            return
        candidates = {
            name: victims
            for name, info in self.api.nodes.items()
            if name not in rejected and (victims := self._victims(pod, info))
        }
        if not candidates:
            self._nominate(pod, "")
        elif candidates := self._allowed(pod, candidates):
            self.preempt(pod, *min(candidates.items(), key=lambda each: _harm(each[1])))

    def preempt(self, pod, node, victims):
        self._nominate(pod, node)
        for victim in victims:
            self.api.evict(victim.name, pod.name)
        for other in self._nominated_to(node):
            if other.priority < pod.priority:
                self._nominate(other, "")
        if self.watching:  # Evictions take long enough for the extender to hear of them.
            self.deliver()

    def _awaits_its_victims(self, pod, rejected):
        api = self.api
        info = api.nodes.get(pod.nominated)
        if not info or info.name in rejected or not self._eviction_may_help(pod, info):
            return False
        return any(
            other.node == info.name
            and other.priority < pod.priority
            and PREEMPTED in api.objects[other.name]["status"].get("conditions", ())
            for other in map(api.pods.get, api.terminating)
        )

    def _eviction_may_help(self, pod, info):
        return info.allows(pod.constraints) and not self.rules_out(pod.name, info.name)

    def _victims(self, pod, info):
        """Take away all of lower priority, and then reprieve the most important first."""
        there = [self.api.pods[name] for name, node in self.running.items() if node == info.name]
        victims = {other.name: other for other in there if other.priority < pod.priority}
        if not victims or not self.fits(pod, info, without=victims):
            return []
        for other in sorted(victims.values(), key=_importance):
            if self.fits(pod, info, without=victims.keys() - {other.name}):
                del victims[other.name]
        return sorted(victims.values(), key=_importance)

    def _allowed(self, pod, candidates):
        """Ask the extender. Before a veto it waits for its watch, which here needs no time."""
        asked = {
            node: {"Pods": [{"UID": victim.uid} for victim in victims]}
            for node, victims in candidates.items()
        }
        if self.watching:
            self.deliver()
        with patch("extender.scheduling.extender.CATCH_UP", 0):
            answer = self.post("preempt", pod.name, NodeNameToMetaVictims=asked)
        allowed = answer["NodeNameToMetaVictims"]
        return {node: victims for node, victims in candidates.items() if node in allowed}

    def _nominate(self, pod, node):
        if pod.nominated != node:
            self.api.update(pod.name, "status", nominatedNodeName=node)
            if pod.nominated:  # Room that was promised is free again.
                self.api.to_try.update({n: None for n in self.api.pending if n != pod.name})


def fits_among(api, pod, info, placed):
    """Say whether the pod fits a node if the pods of `placed`, by name, are on their nodes."""
    there = [api.pods[name].requests for name, node in placed.items() if node == info.name]
    if len(there) >= info.allocatable["pods"] or any(
        amount + sum(each.get(resource, 0) for each in there) > info.allocatable.get(resource, 0)
        for resource, amount in pod.requests.items()
    ):
        return False
    raw, others = api.objects[pod.name], [(api.objects[name], n) for name, n in placed.items()]
    labels = {name: each.labels for name, each in api.nodes.items()}
    return (
        pod_rules.ports_are_free(raw, info.name, others)
        and pod_rules.anti_affinity_allows(raw, info.name, others, labels)
        and pod_rules.affinity_allows(raw, info.name, others, labels)
    )


def _importance(pod):
    return -pod.priority, pod.started or 0


def _harm(victims):
    """Compare the highest priority, then the count and the sum, and then spare the oldest."""
    first = victims[0]
    return first.priority, len(victims), sum(v.priority for v in victims), -(first.started or 0)
