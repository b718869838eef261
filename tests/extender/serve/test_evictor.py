"""The real evictor meets an API server that fails its calls, on the fake cluster."""

import pytest

from extender.kube.client.api import ApiError
from extender.kube.marks.names import MIN_COUNT, POD_GROUP
from extender.scheduling.settings import Settings
from extender.serve.evictor import evict
from tests.extender.full_scheduler import FullScheduler

GANG = {"metadata": {"labels": {POD_GROUP: "g", MIN_COUNT: "2"}}, "priority": 1000}


class Preempting(FullScheduler):
    """A gang has just chosen the fillers of two nodes as its victims."""

    def __init__(self):
        self.errors, self.deleted = {}, []
        super().__init__(Settings("snug"), a=64, b=64)
        for node in "ab":
            self.submit(f"filler-{node}", 60, nodeName=node)
        for member in "g0", "g1":
            self.submit(member, 40, **GANG)
        self.advance(2)
        self.eviction = self.extender.outbox.evictions.get_nowait()

    def send_evictions(self):
        return False

    def carry_out(self):
        evict(self.extender, self, self.eviction)

    def delete_pod(self, namespace, name, uid, dry_run=False):
        if name in self.errors:
            raise self.errors[name]
        if not dry_run:
            self.deleted.append(name)

    def patch_pod_status(self, namespace, name, patch):
        raise ApiError(403, "no rights")

    def create_event(self, namespace, event):
        raise ApiError(403, "no rights")


def test_victims_are_deleted_although_their_condition_and_event_are_refused():
    pool = Preempting()
    pool.carry_out()
    assert sorted(pool.deleted) == ["filler-a", "filler-b"]


def test_a_victim_that_has_gone_already_does_not_save_the_others():
    pool = Preempting()
    first, second = pool.eviction.victims
    pool.errors[first.name] = ApiError(404, "not found")
    pool.carry_out()
    assert pool.deleted == [second.name]


@pytest.mark.parametrize("error", [ApiError(403, "protected"), RuntimeError("unforeseen")])
def test_nobody_is_evicted_if_the_last_victim_cannot_be(error):
    pool = Preempting()
    pool.errors[pool.eviction.victims[-1].name] = error
    pool.carry_out()
    assert pool.deleted == []
    assert pool.metric("evictions_total", result="refused") == 1


def test_an_extender_that_has_lost_the_lead_evicts_nobody():
    pool = Preempting()
    pool.extender.set_leading(False)
    pool.carry_out()
    assert pool.deleted == []
