"""The long form of a waiting pod's reason, in plain words."""

from collections import Counter
from collections.abc import Iterator

from extender.constraints import CORDON, Constraints
from extender.facts import GATE, Machine
from extender.reasons import State, reason
from extender.status import words
from extender.status.ahead import ahead_of
from extender.status.case import Case
from extender.status.explanation import Details
from extender.status.snapshot import Room
from extender.ticket import Hold

_UNMODELLED = "volumes, host ports, pod affinity or topology spread"


def details_of(case: Case) -> Details:
    sized = case.why != State.SIZELESS
    in_line = sized and not case.ticket.node
    details = {
        "Size": [*_size(case)],
        "Waiting": [*_waiting(case)],
        "Waits for": [_waits_for(case), *_room_kept(case)],
        "Ahead of it": ahead_of(case) if in_line and case.usable else [],
        "Closest nodes": [_closeness(case, room) for room in case.closest] if in_line else [],
        "Ruled out": _ruled_out(case) if in_line else [],
    }
    return {heading: lines for heading, lines in details.items() if lines}


def _size(case: Case) -> Iterator[str]:
    pod = case.pod
    priority = f", at priority {pod.priority}" if pod.priority else ""
    yield f"It requests {words.amounts(pod.requests) or 'nothing'}{priority}."
    if case.usable and case.why != State.SIZELESS:
        number = case.virtual_queue(case.request)
        last = number == 2 * case.snapshot.levels - 1
        over = "" if last else f"over {words.edge(number + 1)} and "
        yield (
            f"That is {words.percent(case.share(case.request))} of a node ({case.home.name}). "
            f"Virtual queue {number}: sizes {over}up to {words.edge(number)}."
        )


def _waiting(case: Case) -> Iterator[str]:
    ticket, now = case.ticket, case.snapshot.now
    yield f"For {words.age(now - ticket.arrival)}."
    if GATE in case.pod.gates:
        yield f"It is behind the gate {GATE}, which snugfit lifts when it has a node for it."
    if ticket.hold and ticket.hold != case.why:
        # kube-scheduler does not ask again until something changes, so its message can be old.
        said = reason(ticket.hold, case.snapshot.settings.policy)
        yield f"When kube-scheduler last asked, {words.age(now - ticket.held_at)} ago: {said}."


def _waits_for(case: Case) -> str:
    ticket, snapshot = case.ticket, case.snapshot
    policy, max_hold = snapshot.settings.policy, snapshot.settings.options.max_hold
    outside = f" It may start on the {words.count(snapshot.outside, 'node')} outside the pool."
    outside = outside if snapshot.outside else ""
    match case.why:
        case State.SIZELESS:
            cause = "It belongs to a DaemonSet" if case.pod.daemon else "It has no memory request"
            return f"kube-scheduler alone. {cause}, so {policy} has no say in it."
        case State.PREEMPTING:
            return f"Its victims to end on {ticket.node}, where the room is reserved for it."
        case Hold.WAKING | State.BINDING:
            return f"kube-scheduler to bind it to {ticket.node}, where its room is reserved."
        case State.NO_NODES:
            return f"A node to join the pool.{outside}"
        case State.RULED_OUT:
            return f"A node that it may use, or a change to its selectors or tolerations.{outside}"
        case State.TOO_LARGE:
            return f"A larger node, or smaller requests. It blocks no other pod.{outside}"
        case State.CROWDED_OUT:
            return "Pods of DaemonSets or other schedulers to leave a node, or a larger node."
        case State.ADVISING:
            return f"Something that only kube-scheduler checks, such as {_UNMODELLED}."
        case State.PARKED:
            again = words.age((ticket.forgive_at or 0) - snapshot.now)
            return (
                f"Something that only kube-scheduler checks, such as {_UNMODELLED}. snugfit tries "
                f"again in {again}, or as soon as kube-scheduler offers the pod a node."
            )
        case Hold.KEPT | Hold.POLICY:
            bound = words.age(max_hold or 0)
            bound = f" It starts anyway once room that it fits has stood unassigned for {bound}."
            waits = f"{policy} to choose it. It fits on {words.count(len(case.open), 'node')} now."
            return waits + (bound if max_hold is not None else "")
        case Hold.VIEW_BEHIND:
            return f"News from the API server of room that kube-scheduler sees on {ticket.doubted}."
    nodes = words.count(len(snapshot.rooms), "node")
    return f"Running pods to end. It could run on {len(case.usable):,} of {nodes}."


def _room_kept(case: Case) -> Iterator[str]:
    if case.keeping:
        yield f"Room is being kept for it on {words.listing(case.keeping)}."


def _closeness(case: Case, room: Room) -> str:
    kept_for, lack = case.plans.kept_for.get(room.name), case.lack(room)
    parts = [f"{room.name} lacks {words.amounts(lack)}" if lack else f"{room.name} has room"]
    if not case.large_enough:
        parts.append("even when empty")
    if room.name in case.ticket.refused:
        parts.append("but kube-scheduler did not offer it")
    if pods := case.assigned_away.get(room.name):
        parts.append(f"having just been given to {words.listing([pod.title for pod in pods])}")
    if kept_for:
        parts.append(f"and keeps room for {'it' if room.name in case.keeping else kept_for.title}")
    if active := case.plans.configurations.get(room.name):
        parts.append(f"in the configuration {words.configuration(active)}")
    return ", ".join(parts) + "."


def _ruled_out(case: Case) -> list[str]:
    allowed = {room.name for room in case.allowed}
    causes = Counter(
        _cause(case.pod.constraints, room.machine)
        for room in case.snapshot.rooms
        if room.name not in allowed
    )
    if too_small := len(case.allowed) - len(case.large_enough):
        causes["too small"] = too_small
    lines = [f"{words.count(nodes, 'node')}: {cause}." for cause, nodes in causes.most_common()]
    rest = len(lines) - 2 * words.NAMED
    return [*lines[:-rest], f"{rest:,} more causes."] if rest > 1 else lines


def _cause(constraints: Constraints, machine: Machine) -> str:
    for key, value in constraints.labels:
        if machine.labels.get(key) != value:
            return f"its nodeSelector wants {key}={value}"
    if constraints.allow(machine.name, machine.labels, ()):
        for taint in machine.taints:
            if not constraints.allow(machine.name, machine.labels, (taint,)):
                cordon = taint.key == CORDON.key
                return "cordoned" if cordon else f"it does not tolerate the taint {taint.key}"
    return "its required node affinity does not match"
