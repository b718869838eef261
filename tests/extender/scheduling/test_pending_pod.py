import pytest

from extender.kube.objects.pods import read_pod
from extender.scheduling.pending_pod import TRANSITIONS, PendingPod, State, TransitionError
from tests.builders import decoded, make_job, make_pod

JOB = make_job()
ARGUMENTS = {
    "enqueue": [JOB],
    "assign": ["a", 1],
    "nominate": [JOB, "a", 1],
}
WAYS_TO = {
    State.UNQUEUED: [],
    State.QUEUED: ["enqueue"],
    State.ASSIGNED: ["enqueue", "assign"],
    State.BINDING: ["enqueue", "assign", "begin_binding"],
    State.NOMINATED: ["nominate"],
}


def after(*transitions):
    found = make_pod("p", metadata={"uid": "uid"})
    pending = PendingPod(read_pod(decoded(found)), 0, 0, 0)
    for name in transitions:
        getattr(pending, name)(*ARGUMENTS.get(name, ()))
    return pending


@pytest.mark.parametrize(
    ("source", "name"), [(s, name) for name, (sources, _) in TRANSITIONS.items() for s in sources]
)
def test_each_transition_leaves_the_job_and_the_node_that_its_state_promises(source, name):
    pending = after(*WAYS_TO[source], name)
    has_room = pending.state in (State.ASSIGNED, State.BINDING, State.NOMINATED)

    assert pending.state is TRANSITIONS[name][1]
    assert bool(pending.node) == has_room
    assert bool(pending.job) == (has_room or pending.state is State.QUEUED)


@pytest.mark.parametrize(
    "transitions",
    [("assign",), ("withdraw",), ("enqueue", "begin_binding"), ("enqueue", "nominate")],
)
def test_a_transition_that_the_state_does_not_allow_is_refused(transitions):
    with pytest.raises(TransitionError, match=f"default/p is .* cannot {transitions[-1]}"):
        after(*transitions)


def test_a_nomination_only_interrupts_a_backoff():
    pending = after()
    pending.backoff = pending.backoff.out_of_the_queue(gets_offers=True)
    pending.nominate(JOB, "a", 1)
    assert not pending.is_backing_off

    pending.withdraw()
    assert pending.is_backing_off

    pending.backoff = pending.backoff.after_an_offer(frozenset())
    assert not pending.is_backing_off
