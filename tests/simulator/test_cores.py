"""Simulations are done side by side, in processes of their own."""

import multiprocessing
import os
import signal
import sys

import pytest

from policies.core.options import Options
from simulator import compare
from simulator.cores import run_on_cores
from simulator.engine import Schedule, simulate
from snugfit.demo.workload import ci_pool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="closures need a fork")


def test_schedules_from_several_cores_are_those_of_one_core_in_the_order_asked_for(monkeypatch):
    monkeypatch.setattr(compare, "usable_cores", lambda: 2)
    workload, policies = ci_pool(compare.JOBS_WORTH_A_PROCESS), ["bf-js", "snug", "vqs"]
    schedules = compare.simulate_policies(workload, policies, Options())
    assert schedules == [simulate(workload, policy) for policy in policies]


def test_as_many_tasks_run_at_once_as_there_are_cores():
    meeting, reported = multiprocessing.Barrier(2), []

    def meet(progress):
        meeting.wait(timeout=60)
        progress(7)
        return Schedule(str(os.getpid()), [], [], [])

    schedules = run_on_cores([meet] * 4, reported.append, cores=2)
    assert len({schedule.policy for schedule in schedules} - {str(os.getpid())}) == 4
    assert reported == [7] * 4


def test_a_tasks_error_reaches_the_caller_and_ends_the_other_tasks(capfd):
    def fail(progress):
        raise ZeroDivisionError

    before = set(multiprocessing.active_children())
    with pytest.raises(ZeroDivisionError):
        run_on_cores([lambda progress: signal.pause(), fail], print, cores=2)
    assert set(multiprocessing.active_children()) <= before
    assert capfd.readouterr() == ("", "")


def test_a_task_whose_process_is_killed_is_done_again():
    parent = os.getpid()

    def die_in_a_worker(progress):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return Schedule("again", [], [], [])

    assert run_on_cores([die_in_a_worker], print, cores=2) == [Schedule("again", [], [], [])]
