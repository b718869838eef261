"""Everything that the extender knows. All of it comes from the API, so it can be thrown away."""

from collections import OrderedDict
from collections.abc import Sequence

from extender.assignments import Assignments
from extender.facts import Machine, Pod
from extender.journal import Journal
from extender.offers import Offers
from extender.outbox import Outbox
from extender.pool import Pool
from extender.settings import Settings
from extender.ticket import Ticket
from extender.timers import Timers

TOMBSTONES = 20_000


class Books:
    def __init__(self, settings: Settings, outbox: Outbox, journal: Journal) -> None:
        self.pool = Pool(settings)
        self.assignments = Assignments(self.pool, outbox, journal)
        self.offers = Offers(self.assignments)
        self.timers = Timers(self.assignments, self.offers)
        self.gated: dict[str, Ticket] = {}  # Gated pods that the timers have yet to see.
        self._gone: OrderedDict[str, None] = OrderedDict()  # A late offer must not revive a pod.

    def see_pod(self, pod: Pod, listed: bool = False) -> None:
        ticket = self.assignments.tickets.get(pod.uid)
        if not pod.gates:
            self.gated.pop(pod.uid, None)
        if pod.finished or (pod.deleting and not pod.node):
            if pod.uid not in self._gone:
                self.pool.remember(pod)
            self.forget_pod(pod.uid)
        elif pod.uid in self._gone:
            return
        elif pod.node and ticket:
            self.assignments.close(ticket, bound=pod)
        elif pod.node:
            self.pool.bind(pod)
        elif ticket:
            ticket.watched = True
            if not pod.gated_by_others:  # Gates are only ever lifted, so such a copy is old.
                self.assignments.update(ticket, pod)
        elif self._waits_for_us(pod):
            ticket = self.assignments.admit(pod, listed)
            ticket.watched = True
            if pod.gates:
                self.gated[pod.uid] = ticket

    def forget_pod(self, uid: str) -> None:
        self.gated.pop(uid, None)
        if ticket := self.assignments.tickets.get(uid):
            self.assignments.close(ticket)
        elif uid in self.pool.bound:
            self.pool.unbind(uid)
        self._gone[uid] = None
        if len(self._gone) > TOMBSTONES:
            self._gone.popitem(last=False)

    def replace_pods(self, pods: Sequence[Pod]) -> None:
        """A pod that only the webhook has shown may be newer than the list, so it stays."""
        known = [uid for uid, t in self.assignments.tickets.items() if t.watched]
        for uid in sorted({*known, *self.pool.bound} - {pod.uid for pod in pods}):
            self.forget_pod(uid)
        for pod in sorted(pods, key=lambda pod: pod.created or 0):
            self.see_pod(pod, listed=True)

    def replace_machines(self, machines: Sequence[Machine]) -> None:
        for name in sorted({*self.pool.machines, *self.pool.outside} - {m.name for m in machines}):
            self.pool.remove_machine(name)
        for machine in machines:
            self.pool.set_machine(machine)

    def ticket_for(self, pod: Pod) -> Ticket | None:
        """The ticket of an offered pod, made now if the watch has yet to show the pod."""
        ticket = self.assignments.tickets.get(pod.uid)
        if ticket is None and self._waits_for_us(pod):
            ticket = self.assignments.admit(pod)
        return ticket

    def _waits_for_us(self, pod: Pod) -> bool:
        return (
            pod.scheduler == self.pool.settings.scheduler_name
            and not (pod.node or pod.deleting or pod.finished or pod.gated_by_others)
            and pod.uid not in self._gone
            and pod.uid not in self.pool.bound
        )
