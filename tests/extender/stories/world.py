"""A world is the cluster in which stories are played, with the extender or with stock alone."""

import msgspec

from extender.kube.marks.names import GATE
from extender.kube.objects.kinds import REFERENCED
from extender.scheduling.filter import FilterArgs
from policies.core.amounts import SECOND
from tests.extender.full_scheduler import FullScheduler

WATCHED = {kind.name: kind for kind in REFERENCED}


class World(FullScheduler):
    def __init__(self, settings=None, gated=False):
        self.gated = gated
        self.controllers = []
        self.busy_until = 0  # Nothing waits for a later time than this.
        self.errors = 0  # Earlier extenders had so many.
        self.on_binding = lambda pod, node: None
        self._owners = {name: {} for name in WATCHED}
        self._owner_events = []
        super().__init__(settings)

    # Stories and controllers call these.

    def make(self, pod):
        if self.gated:
            pod["spec"]["schedulingGates"] = [{"name": GATE}]
        self.api.create(pod)
        return pod["metadata"]["name"]

    def put(self, resource, owner):
        """Write a Job, say. The extender's own reader gets it, if the extender watches its kind."""
        if kind := WATCHED.get(resource):
            fact = kind.read(msgspec.json.encode(owner))
            if self._owners[resource].get(fact.key) != fact:
                self._owners[resource][fact.key] = fact
                self._owner_events.append((kind, fact))

    def after(self, seconds):
        due = self.api.now + seconds * SECOND
        self.busy_until = max(self.busy_until, due)
        return lambda: self.api.now >= due

    def replace_the_extender(self):
        self.errors += self.metric("errors_total")
        self.restart()

    # The extender hears and is asked through these.

    def list(self):
        self._owner_events.clear()
        for resource, facts in self._owners.items():
            if facts:
                self.extender.replace_references(WATCHED[resource], [*facts.values()])
        super().list()

    def deliver(self):
        for kind, fact in self._owner_events:
            self.extender.observe_references(kind, [(False, fact)])
        self._owner_events.clear()
        super().deliver()

    def post(self, verb, pod, **arguments):
        """The two frequent verbs skip Flask, which would take most of a seed's time."""
        if verb == "preempt":
            return super().post(verb, pod, **arguments)
        copy = msgspec.structs.replace(self.api.pods[pod], version=str(self.tries))
        nodes = arguments["NodeNames"]
        if verb == "prioritize":
            scores = self.extender.prioritize(copy, nodes)
            return [{"Host": name, "Score": scores.get(name, 0)} for name in nodes]
        answer = self.extender.filter(FilterArgs(copy, nodes))
        rejected = dict.fromkeys(answer.rejected, answer.message)
        return {"NodeNames": answer.nodes, "FailedAndUnresolvableNodes": rejected}

    def bind(self, pod, node):
        self.on_binding(pod, node)
        super().bind(pod, node)

    # Time passes.

    @property
    def is_busy(self):
        return self.api.now < self.busy_until or bool(self.api.terminating)

    def skip(self, seconds):
        """Let time pass with one tick, at its end."""
        self.api.now += (seconds - 1) * SECOND
        self.advance(1)


class Stock(World):
    """kube-scheduler alone: oldest first, to the fullest node or the emptiest."""

    def __init__(self, sign):
        self.sign = sign
        super().__init__()

    def post(self, verb, pod, **arguments):
        if verb != "prioritize":
            return arguments
        used = {n: self.api.used.get(n, {}).get("memory", 0) for n in arguments["NodeNames"]}
        return [{"Host": name, "Score": self.sign * amount} for name, amount in used.items()]

    def restart(self):
        pass

    replace_the_extender = deliver = restart

    def settle(self):
        while self.schedule():
            pass

    def advance(self, seconds):
        self.api.now += seconds * SECOND
        self.api.remove_terminated()
        self.settle()
