"""The details are the long form of a waiting pod's reason: plain sentences under headings."""

from collections import Counter
from collections.abc import Iterator

from extender.forecast.calibration import Forecast
from extender.forecast.forecaster import ENOUGH
from extender.kube.marks.names import ESTIMATE, GATE, MAX_HOLD, TEMPLATE
from extender.kube.objects.constraints import CORDON, Constraints
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.scheduling.reasons import HoldReason, Standing, reason
from extender.scheduling.refusal import Cause, PodPart, WakeRefusal
from extender.status import words
from extender.status.expectations import Expectation, Start, Untold
from extender.status.explain.ahead import ahead_of
from extender.status.explain.diagnosis import Diagnosis
from extender.status.explain.explanation import CONDITION, NEW_NODE, Details
from extender.status.explain.gang_details import TIES, about_the_gang, what_the_gang_waits_for
from extender.status.gangs import GangView
from extender.status.scale_up import ScaleUp, about_a_pod
from extender.status.snapshot import Room
from policies.core.amounts import MEMORY
from snugfit_common.wording import counted

LEFT_TO_KUBE_SCHEDULER = Standing.SIZELESS, Standing.UNMODELLED, Standing.FOR_OTHER_NODES
_FITS_NO_NODE = Standing.NO_NODES, Standing.RULED_OUT, Standing.TOO_LARGE, Standing.CROWDED_OUT
_UNMODELLED = "a node's limit on volumes"
_INCOMPLETE = *LEFT_TO_KUBE_SCHEDULER, Standing.BACKOFF, Standing.ADVISING
_WHY_NO_TIME = {
    Untold.TOO_LITTLE_HISTORY: (
        f"There is too little history to tell: fewer than {ENOUGH} pods have been seen to end."
    ),
    Untold.NO_END_IN_SIGHT: (
        "No telling: the pods in its way are not expected to end. They are services, or may be "
        "waiting for the rest of their groups."
    ),
    Untold.GROUP: "No telling: it is held until there is room for more of its pod group.",
    Untold.GANG: "No telling: snugfit does not forecast gangs.",
    Untold.GATHERING: "No telling while its run's pods are still arriving. Ask again in a moment.",
    Untold.NO_NODE: "Not in this pool as it is: no node could hold it.",
    Untold.NOT_OURS: "No telling: that is up to kube-scheduler.",
    Untold.CONTENDED: "No telling while another scheduler's pods go first.",
    Untold.JUST_LEFT: "It has just left the queue. Ask again.",
}


def details_of(
    diagnosis: Diagnosis,
    start: Start | None,
    expected: Expectation,
    gang: GangView | None,
    of_its_run: Details,
    scale_up: ScaleUp | None,
) -> Details:
    is_ours = diagnosis.why not in LEFT_TO_KUBE_SCHEDULER
    with_its_gang = diagnosis.why is HoldReason.GANG
    is_refused = diagnosis.why is Standing.WAKE_REFUSED
    in_line = is_ours and not (diagnosis.pending.node or with_its_gang or is_refused)
    said = diagnosis.pod.scheduler_said
    has_other_nodes = diagnosis.snapshot.outside and not diagnosis.usable
    details = {
        "Size": [*_size(diagnosis)],
        "Waiting": [*_waiting(diagnosis)],
        "Starts": [*_when_it_starts(diagnosis, start)] if start else [],
        "Runs for": [*_how_long_it_runs(diagnosis.pod, expected)] if is_ours else [],
        **of_its_run,
        "Gang": [*about_the_gang(gang)] if gang else [],
        "Waits for": [what_the_gang_waits_for(gang)]
        if gang and with_its_gang
        else [_waits_for(diagnosis), *_room_kept(diagnosis)],
        NEW_NODE: [*_new_node(diagnosis, scale_up)] if scale_up else [],
        "Gives way": [*_contention(diagnosis)],
        **about_a_refusal(diagnosis.pending.refusal),
        CONDITION: [said] if said and (diagnosis.why in _INCOMPLETE or has_other_nodes) else [],
        "Ahead of it": ahead_of(diagnosis) if in_line and diagnosis.usable else [],
        "Closest nodes": [_closeness(diagnosis, room) for room in diagnosis.closest]
        if in_line and (diagnosis.unshut or not diagnosis.usable)
        else [],
        "Ruled out": _ruled_out(diagnosis) if in_line else [],
    }
    return {heading: lines for heading, lines in details.items() if lines}


def _new_node(diagnosis: Diagnosis, scale_up: ScaleUp) -> Iterator[str]:
    yield from about_a_pod(scale_up)
    if diagnosis.usable and diagnosis.snapshot.may_use_outside(diagnosis.pod):
        yield (
            "It waits for snugfit's pool, but an autoscaler buys nothing while a node outside the "
            "pool has room for it. Give such pods a nodeSelector for the pool."
        )
    elif scale_up.has_asked:
        yield "If none comes, the autoscaler's events say why."


def _contention(diagnosis: Diagnosis) -> Iterator[str]:
    if contention := diagnosis.contention:
        yield contention.in_words
        yield (
            "snugfit gives way to another scheduler, or both would book the same room. Admit such "
            "pods to snugfit too, or keep them off its pool."
        )


def about_a_refusal(refusal: WakeRefusal | None) -> Details:
    if refusal is None:
        return {}
    if refusal.is_total:
        what = "It could not be woken"
    elif refusal.part is PodPart.GATE:
        what = "Its gate could not be lifted at first"
    else:
        what = "It is woken without snugfit's annotations"
    said = refusal.said if refusal.cause is Cause.DROPPED else f'"{refusal.said}"'
    return {"Wake-up": [f"{what}, since the API server refused: {said}."]}


def _size(diagnosis: Diagnosis) -> Iterator[str]:
    pod = diagnosis.pod
    priority = f", at priority {pod.priority}" if pod.priority else ""
    yield f"It requests {words.amounts(pod.requests) or 'nothing'}{priority}."
    if not diagnosis.usable or diagnosis.why is Standing.SIZELESS:
        return
    (resource, share), node = diagnosis.dominant, diagnosis.home.name
    if share == 1:
        yield f"That is a whole node ({node}): 100% of its {resource}."
    else:
        by = f", by its {resource}" if len(pod.requests) > 1 else ""
        yield f"That is {words.percent(share)} of a node ({node}){by}."
    if levels := diagnosis.snapshot.levels:
        number = diagnosis.virtual_queue(levels)
        over = "" if number == 2 * levels - 1 else f"over {words.edge(number + 1)} and "
        by_memory = diagnosis.snapshot.settings.options.size_by == MEMORY != resource
        sizes = "shares of memory" if by_memory else "sizes"
        yield f"Virtual queue {number}: {sizes} {over}up to {words.edge(number)}."


def _waiting(diagnosis: Diagnosis) -> Iterator[str]:
    pending, snapshot = diagnosis.pending, diagnosis.snapshot
    now, uid = snapshot.now, pending.pod.uid
    yield f"For {words.age(now - pending.arrival)}."
    if pending.pod.ignored:
        yield f"{pending.pod.ignored}."
    if uid in snapshot.needed and uid not in snapshot.held_back:
        yield "Its pod group is partly running, so it goes before other pods of its priority."
    if pending.is_gated and not pending.cannot_be_woken:
        yield f"It is behind the gate {GATE}, which snugfit lifts when it has a node for it."
    if pending.hold and pending.hold.reason != diagnosis.why:
        # kube-scheduler does not ask again until something changes, so its message can be old.
        said = reason(pending.hold.reason, snapshot.settings.policy)
        yield f"When kube-scheduler last asked, {words.age(now - pending.hold.at)} ago: {said}."


def _waits_for(diagnosis: Diagnosis) -> str:
    pending, snapshot = diagnosis.pending, diagnosis.snapshot
    policy = snapshot.settings.policy
    match diagnosis.why:
        case Standing.SIZELESS:
            cause = "It belongs to a DaemonSet" if diagnosis.pod.daemon else "It requests nothing"
            return f"kube-scheduler alone. {cause}, so {policy} has no say in it."
        case Standing.UNMODELLED:
            return (
                "kube-scheduler to offer it a node. snugfit cannot foresee which, so it keeps no "
                "room for it, and holds no pod for its sake."
            )
        case Standing.PREEMPTING:
            return f"Its victims to end on {pending.node}, where the room is reserved for it."
        case HoldReason.WAKING | Standing.BINDING:
            return f"kube-scheduler to bind it to {pending.node}, where its room is reserved."
        case HoldReason.CLAIM_UNSEEN:
            return f"Its devices to be known: {pending.unknown}."
        case HoldReason.FREEING:
            return (
                "kube-controller-manager to free the resource claims of pods that have ended. Its "
                "room is reserved meanwhile."
            )
        case HoldReason.GIVING_WAY:
            where = f" on {pending.way.node}" if pending.way else " of its gang"
            return f"The other scheduler to take the room{where}, or to leave it unused a while."
        case Standing.FOR_OTHER_NODES:
            return (
                "kube-scheduler to find it a node outside snugfit's pool. It blocks no other pod."
            )
        case why if why in _FITS_NO_NODE and snapshot.settings.scales_up:
            if diagnosis.keeping:
                return "A new node to list the devices that it requests."
            return "The autoscaler to add a node that could hold it, and that node to be ready."
        case Standing.NO_NODES:
            return "A node to join the pool."
        case Standing.RULED_OUT:
            return "A node that it may use, or a change to its selectors or tolerations."
        case Standing.TOO_LARGE:
            return "A larger node, or smaller requests. It blocks no other pod."
        case Standing.CROWDED_OUT:
            return (
                "Pods of DaemonSets or other schedulers to leave a node, a resource claim that no "
                "one pod holds to be freed, or a larger node."
            )
        case Standing.WAKE_REFUSED if pending.is_gated:
            return (
                f"The API server to let snugfit lift the gate {GATE}. snugfit keeps trying, and "
                "gives the room to other pods meanwhile."
            )
        case Standing.WAKE_REFUSED:
            return (
                "The API server to let snugfit patch it, or kube-scheduler to try it unasked, "
                "which it does when a pod ends, or within five minutes."
            )
        case Standing.ADVISING:
            return f"Something that only kube-scheduler checks, such as {_UNMODELLED}."
        case Standing.BACKOFF:
            until = pending.backoff.until
            again = "" if until is None else f"in {words.age(until - snapshot.now)}, or "
            return (
                f"Something that only kube-scheduler checks, such as {_UNMODELLED}. snugfit tries "
                f"again {again}as soon as kube-scheduler offers the pod a node."
            )
        case HoldReason.KEPT | HoldReason.POLICY if diagnosis.pod.uid in snapshot.held_back:
            until = snapshot.held_back[diagnosis.pod.uid]
            anyway = (
                "" if until is None else f" It starts anyway in {words.age(until - snapshot.now)}."
            )
            return (
                "Room for more of its pod group. A part of it would fit now, but could then keep a "
                f"partly running group from ever being whole.{anyway}"
            )
        case HoldReason.KEPT | HoldReason.POLICY:
            waits = f"{policy} to choose it. It fits on {counted(len(diagnosis.open), 'node')} now."
            return waits + _bound_on_its_hold(diagnosis)
        case HoldReason.GATHERING:
            return (
                "The rest of its run's pods to be made, so that the longest can go first. That "
                "ends once none has come for a moment."
            )
        case HoldReason.VIEW_BEHIND if pending.doubt:
            node = pending.doubt.node
            return f"News from the API server of room that kube-scheduler sees on {node}."
    nodes = counted(len(snapshot.rooms), "node")
    if diagnosis.usable and not diagnosis.unshut:
        return f"A node that {TIES} allow."
    return f"Running pods to end. It could run on {len(diagnosis.unshut):,} of {nodes}."


def _bound_on_its_hold(diagnosis: Diagnosis) -> str:
    own, longest = diagnosis.pod.max_hold, diagnosis.snapshot.settings.max_hold_of(diagnosis.pod)
    if longest is None:
        return ""
    if longest == own:
        return f" It starts anyway once it has waited for {words.age(longest)}, by its {MAX_HOLD}."
    return (
        f" It starts anyway once room that it fits has stood unassigned for {words.age(longest)}."
    )


def _room_kept(diagnosis: Diagnosis) -> Iterator[str]:
    if diagnosis.keeping:
        yield f"Room is being kept for it on {words.listing(diagnosis.keeping)}."


def _closeness(diagnosis: Diagnosis, room: Room) -> str:
    kept_for, lack = diagnosis.plans.kept_for.get(room.name), diagnosis.lack(room)
    parts = [f"{room.name} lacks {words.amounts(lack)}" if lack else f"{room.name} has room"]
    if not diagnosis.large_enough:
        parts.append("even when empty")
    if room.name in diagnosis.pending.backoff.nodes:
        parts.append("but kube-scheduler did not offer it")
    if pods := diagnosis.assigned_away.get(room.name):
        parts.append(f"having just been given to {words.listing([pod.title for pod in pods])}")
    if kept_for:
        parts.append(
            f"and keeps room for {'it' if room.name in diagnosis.keeping else kept_for.title}"
        )
    if active := diagnosis.plans.configurations.get(room.name):
        parts.append(f"in the configuration {words.configuration(active)}")
    return ", ".join(parts) + "."


def _ruled_out(diagnosis: Diagnosis) -> list[str]:
    allowed = {room.name for room in diagnosis.allowed}
    causes = Counter(
        _cause(diagnosis.pod.constraints, room.info)
        for room in diagnosis.snapshot.rooms
        if room.name not in allowed
    )
    if too_small := len(diagnosis.allowed) - len(diagnosis.large_enough):
        causes["too small"] = too_small
    crowded = {r.name for r in diagnosis.large_enough} - {r.name for r in diagnosis.usable}
    loose = (diagnosis.snapshot.loose.get(name, {}) for name in crowded)
    if claimed := sum(not devices.keys().isdisjoint(diagnosis.pod.requests) for devices in loose):
        causes["resource claims that no one pod holds leave too little"] = claimed
    if shut := len(diagnosis.usable) - len(diagnosis.unshut):
        causes[f"not where {TIES} allow"] = shut
    lines = [f"{counted(nodes, 'node')}: {cause}." for cause, nodes in causes.most_common()]
    rest = len(lines) - 2 * words.NAMED
    return [*lines[:-rest], f"{rest:,} more causes."] if rest > 1 else lines


def _cause(constraints: Constraints, info: NodeInfo) -> str:
    for key, value in constraints.labels:
        if info.labels.get(key) != value:
            return f"its nodeSelector wants {key}={value}"
    if not Constraints(volumes=constraints.volumes).allow(info.name, info.labels, ()):
        return "one of its volumes cannot be used there"
    if not Constraints(pins=constraints.pins).allow(info.name, info.labels, ()):
        return "one of its resource claims is allocated on another node"
    if info.has_a_plugin_for(constraints.claimed):
        return "a device plugin has the devices there, so they cannot be claimed"
    if constraints.allow(info.name, info.labels, ()):
        for taint in info.taints:
            if not constraints.allow(info.name, info.labels, (taint,)):
                cordon = taint.key == CORDON.key
                return "cordoned" if cordon else f"it does not tolerate the taint {taint.key}"
    return "its required node affinity does not match"


def _when_it_starts(diagnosis: Diagnosis, start: Start) -> Iterator[str]:
    if start is Untold.NO_END_IN_SIGHT and diagnosis.open:
        yield f"No telling: it fits now, so that is up to {diagnosis.snapshot.settings.policy}."
    elif isinstance(start, Forecast):
        likely, upper = words.about(start.likely), words.within(start.upper)
        yield f"Likely in about {likely}, and nine times in ten within {upper}."
        if any(w.queued and w.pod.priority > diagnosis.pod.priority for w in diagnosis.rivals):
            yield "That counts the pods of higher priority that wait now. More would delay it."
        if diagnosis.snapshot.settings.scales_up:
            yield "That counts only the present nodes. It may start sooner on a new one."
    else:
        yield _WHY_NO_TIME[start]


def _how_long_it_runs(pod: Pod, expected: Expectation) -> Iterator[str]:
    if pod.replica:
        yield "As long as its controller keeps it, so it is not expected to end."
        return
    if expected.duration:
        yield f"About {words.about(expected.duration)}."
    template = expected.template
    if not template.name:
        yield f"It has no {TEMPLATE}, so it is judged by its namespace."
    elif template.typical is None:
        yield f"No pod of its template, {template.name}, has ended yet."
    else:
        pods, typical = counted(template.ended, "pod"), words.about(template.typical)
        yield f"Its template, {template.name}, has had {pods}, which typically ran for {typical}."
    if pod.estimate:
        verdict = "believed" if expected.believed else "not believed: earlier pods contradict it"
        yield f"Its {ESTIMATE} of {words.age(pod.estimate)} is {verdict}."
