"""`record` notices a pool that an autoscaler sizes, and proposes the flag that replays it."""

import gzip
import json
import shlex
from statistics import mean

import pytest

import snugfit
from extender.kube.marks.names import GATE
from extender.recording.checkpoint import restore
from extender.recording.folder import Folder
from extender.recording.timeline import Timeline
from extender.recording.workload import workload_of
from tests.builders import run_snugfit
from tests.extender.recording.pools import Machine, Story, Work, autoscaled, in_a_stream
from tests.extender.recording.support import json_lines, listed, node, pod, rows, stamp
from tests.extender.recording.test_live import Watched, at, seen_pods
from tests.extender.recording.test_resume import restored, save

HOUR = 3600
STOCK = "--policy", "most-allocated", "--json"
CONTROL_PLANE = node("control", taints=[{"key": "node-role.kubernetes.io/control-plane"}])


def proposal(timeline):
    growth = workload_of(timeline).recording.growth
    return growth and " ".join(growth.flags())


def told(timeline):
    return "\n".join(workload_of(timeline).resizing.told())


def growth_in(folder):
    return json.loads((folder / "recording.json").read_text())["growth"]


def burst(name, start, removed_after=600, **machine):
    """Return a node that a pod waits 90 s for, and that pod, which runs for 100 s."""
    added = Machine(name, start + 40, start + 190 + removed_after, **machine)
    return added, Work(f"on-{name}", start, start + 90, start + 190, name)


def story_of(*pairs, fixed="a", end=4 * HOUR):
    machines, work = zip(*pairs, strict=True)
    return Story([*map(Machine, fixed), *machines], list(work), end)


@pytest.mark.parametrize(
    ("pool", "flags"),
    [
        ((2, 8, 90, 600), "--nodes 2 --autoscale max=8,boot=90s,idle=10m"),
        ((0, 6, 240, 60), "--nodes 0 --autoscale max=6,boot=4m,idle=1m"),
    ],
)
@pytest.mark.parametrize("reuses_names", [False, True])
def test_a_watch_of_a_simulated_autoscaler_gives_its_flag_back(pool, flags, reuses_names):
    story = autoscaled(*pool, reuses_names=reuses_names)
    workload = workload_of(story.watched())
    growth = workload.recording.growth
    assert (" ".join(growth.flags()), growth.assumed) == (flags, ())
    assert growth.node_hours == pytest.approx(story.node_hours(), abs=0.01)
    assert len(workload.nodes) == growth.most_nodes
    assert not any(job.allowed_nodes for job in workload.jobs)


@pytest.mark.parametrize("boot", [90, 180])
def test_the_whole_boot_is_found_though_the_pods_that_asked_get_room_elsewhere(boot):
    story = autoscaled(0, 30, boot, 120, in_a_stream(1000))
    growth = workload_of(story.watched()).recording.growth
    assert growth.boot_seconds == pytest.approx(boot, abs=10)


def test_the_next_command_replays_the_waits_that_the_pool_had(operator):
    story = autoscaled(0, 6, 90, 600)
    dumps = [story.dump(now) for now in range(0, story.end, 150)]
    for dump in dumps:
        dump["items"].append(CONTROL_PLANE)
    said = run_snugfit("record", "--out", operator.out, "--from", *operator.save(*dumps[5:]))
    command = shlex.split(said.stdout.splitlines()[-1].removeprefix("Next: snugfit"))
    assert "the pool grew and shrank between 0 and 6 nodes" in said.stderr
    assert command[2:5] == ["--nodes", "0", "--autoscale"]
    assert command[5].startswith("max=6,boot=90s,")
    [result] = json.loads(run_snugfit(*command, *STOCK).stdout)["results"]
    real = mean(each.started - each.created for each in story.work)
    assert result["mean_wait"] == pytest.approx(real, rel=0.1)


def test_frequent_dumps_of_a_lively_cluster_show_the_idle_time(operator):
    story = story_of(burst("b", 100, 300), burst("c", 1000, 300), end=1800)
    story.work += [Work(f"tick-{t}", t, t, t + 1, "a") for t in range(0, 1800, 60)]
    operator.record(*(story.dump(now) for now in range(0, 1800, 60)))
    assert growth_in(operator.out)["idle_seconds"] == pytest.approx(300, abs=30)
    assert growth_in(operator.out)["assumed"] == []


@pytest.mark.parametrize("quiet_dumps", [1, 3])
def test_dumps_with_no_pod_do_not_hide_the_growth_that_the_others_show(operator, quiet_dumps):
    story = story_of(burst("b", 100), burst("c", 3000), end=5000)
    dumps = [story.dump(now) for now in range(250, story.end, 250)]
    expected = operator.record(*dumps).notices
    lull = listed(*(each.shown(700) for each in story.there(700)[0]))
    assert "the pool grew and shrank between 1 and 2 nodes" in expected
    assert operator.record(*dumps, *[lull] * quiet_dumps).notices == expected


def test_nodes_that_were_dumped_apart_from_pods_are_said_to_show_no_growth(operator):
    story = story_of(burst("b", 100), burst("c", 3000))
    looks = [(*story.there(now), now) for now in (250, 2000, 3150)]
    dumps = [listed(*(each.shown(now) for each in kind)) for *both, now in looks for kind in both]
    notices = operator.record(*dumps).notices
    assert "dump `pods,nodes` into one file" in notices
    assert "--autoscale" not in notices


@pytest.mark.parametrize("every", [240, 1500])
def test_dumps_of_a_quiet_cluster_count_the_hours_for_which_nodes_stood_empty(operator, every):
    story = autoscaled(0, 6, 90, 600)
    story.work.append(Work("last", story.end, story.end, story.end, "kept"))
    story.machines.append(Machine("kept"))
    story.work.append(Work("first", 0, 0, 1, "kept"))
    operator.record(*map(story.dump, [*range(0, story.end, every), story.end]))
    assert growth_in(operator.out)["node_hours"] == pytest.approx(story.node_hours(), rel=0.05)


def test_one_dump_shows_growth_by_its_pods_whose_nodes_have_gone(operator):
    story = story_of(burst("b", 100), burst("c", 100), burst("d", 5000))
    story.work.append(Work("first", 0, 0, 50, "a"))
    result = operator.record(story.dump(5200))
    assert "--nodes 1 --autoscale max=3,boot=90s,idle=10m" in result.notices
    assert "idle=10m is a default" in result.notices
    assert set(result.allowed_nodes().values()) == {""}


def test_a_dump_of_a_pool_at_zero_asks_for_a_capacity(operator):
    story = story_of(burst("b", 100), burst("c", 5000), fixed="")
    dump = listed(CONTROL_PLANE, *story.dump(9000)["items"])
    said = run_snugfit("record", "--out", operator.out, "--from", *operator.save(dump))
    assert "take a dump while the pool has some" in said.stderr
    command = shlex.split(said.stdout.splitlines()[-1].removeprefix("Next: snugfit"))
    [result] = json.loads(run_snugfit(*command, *STOCK).stdout)["results"]
    assert result["mean_wait"] == 90


def test_nodes_that_were_merely_not_dumped_have_not_gone(operator):
    daemon = pod("logs", 0, 0, on="b", owner="DaemonSet")
    operator.record(listed(node("a"), daemon, pod("x", 0, 0, 5), pod("y", 100, 190, 300, on="b")))
    assert growth_in(operator.out) is None


def test_a_saved_watch_of_nodes_shows_those_that_came_and_went(operator):
    story = story_of(burst("b", 100), burst("c", 5000))
    a, b, c = (each.shown(9000) for each in story.machines)
    events = ("ADDED", a), ("ADDED", b), ("DELETED", b), ("ADDED", c), ("DELETED", c)
    nodes = json_lines(*({"type": kind, "object": found} for kind, found in events))
    pods = listed(pod("last", 9000, 9000), *(each.shown(9000) for each in story.work))
    assert "--nodes 1 --autoscale max=2,boot=90s" in operator.record(nodes, pods).notices


def test_a_resumed_recording_keeps_its_nodes_lives_and_times_no_removal_in_the_gap(tmp_path):
    story = story_of(burst("b", 100, 120), burst("c", 1000, 900), burst("d", 1000, 900))
    timeline = story.watched(6000, 7000, restored(story.watched(0, 1300), tmp_path))
    assert proposal(timeline) == "--nodes 1 --autoscale max=3,boot=90s,idle=2m"
    seconds_seen = 1300 + 1000 + 270 + 2 * 260
    assert workload_of(timeline).recording.growth.node_hours == pytest.approx(
        seconds_seen / HOUR, abs=0.002
    )


def test_a_checkpoint_without_nodes_lives_resumes(tmp_path):
    story = story_of(burst("b", 100), burst("c", 3000))
    path = save(story.watched(0, 1000), tmp_path).checkpoint
    older = json.loads(gzip.decompress(path.read_bytes()))
    del older["node_lives"]
    path.write_bytes(gzip.compress(json.dumps(older).encode()))
    restore(path, timeline := Timeline(), ())
    timeline = story.watched(1100, timeline=timeline)
    assert proposal(timeline) == "--nodes 1 --autoscale max=2,boot=90s,idle=10m"


def upgraded(surge, load):
    """Replace six nodes in turn. The new one comes `surge` seconds before the old one goes."""
    machines, work = [], []
    for number in range(6):
        gone, old, new = 2000 + 900 * number, f"old-{number}", f"new-{number}"
        came = gone - surge
        machines += [Machine(old, removed=gone), Machine(new, came, ready=came + 20)]
        if load != "idle":
            work.append(Work(f"was-{number}", 10, 10, gone - 70, old, load == "evicting"))
            work.append(Work(f"is-{number}", came - 30, came + 20, came + 5000, new))
    return Story(machines, [Work("first", 5, 5, 9, "old-0"), *work], 4 * HOUR)


@pytest.mark.parametrize("load", ["idle", "busy", "evicting"])
@pytest.mark.parametrize("surge", [400, 0, -120])
def test_a_rolling_replacement_is_no_autoscaling(operator, surge, load):
    story = upgraded(surge, load)
    assert proposal(story.watched()) is None
    assert proposal(story.watched(1900, 6300)) is None
    for times in ([story.end], [1000, story.end], range(1000, 9000, 700)):
        assert "--autoscale" not in operator.record(*map(story.dump, times)).notices


def test_a_fixed_pool_whose_spot_nodes_are_lost_and_replaced_is_no_autoscaling():
    machines, work = [Machine("a")], []
    for number in range(8):
        came, name = 100 + 5000 * number, f"spot-{number}"
        machines.append(Machine(name, came, came + 3000))
        work.append(Work(f"job-{number}", came - 50, came + 20, came + 3050, name))
    assert proposal(Story(machines, work, 40_000).watched()) is None


@pytest.mark.parametrize(
    "state", [{"unschedulable": True}, {"taints": [{"key": "node.kubernetes.io/not-ready"}]}]
)
def test_a_node_that_is_out_of_service_for_a_while_is_no_autoscaling(state):
    cluster = Watched(nodes="ab")
    for start in (100, 2000):
        cluster.see_node(start, node("b", **state))
        cluster.see_node(start + 500, node("b"))
        cluster.see(start + 600, pod(f"x{start}", start + 400, start + 500, start + 600, on="b"))
    assert proposal(cluster.timeline) is None


def test_one_resize_is_told_as_such_and_a_second_for_new_work_is_an_autoscalers():
    story = story_of(burst("b", 100), burst("c", 105), burst("d", 500))
    assert proposal(story.watched(0, 400)) is None
    assert "grew and was not seen to shrink, as when it is resized" in told(story.watched(0, 400))
    assert "shrank and was not seen to grow" in told(story.watched(700))
    words = told(story.watched(0, 700))
    assert "the pool grew from 1 to 4 nodes, and was not seen to shrink" in words
    assert "idle=10m is a default" in words
    assert "boot=90s is a default" not in words


def test_a_node_that_came_too_late_for_its_pod_shows_an_autoscaler_and_its_times():
    work = [Work("first", 0, 0, 130, "a"), Work("asked", 100, 130, 900, "a")]
    story = Story([Machine("a"), Machine("b", 160, 490, ready=190)], work, HOUR)
    assert proposal(story.watched()) == "--nodes 1 --autoscale max=2,boot=90s,idle=5m"


def test_one_resize_is_enough_if_the_nodes_are_karpenters():
    story = story_of(burst("b", 100, 30, more={"labels": {"karpenter.sh/nodepool": "ci"}}))
    assert proposal(story.watched(0, 250)) == "--nodes 1 --autoscale max=2,boot=90s,idle=10m"
    assert proposal(story.watched(250)) == "--nodes 1 --autoscale max=2,boot=90s,idle=30s"
    assert "boot=90s is a default" in told(story.watched(250))


def test_drained_and_lost_nodes_tell_no_idle_time_and_any_pod_but_a_daemon_keeps_a_node():
    pairs = [burst(name, 100, 20) for name in "bcde"]
    for _, work in pairs[:2]:
        work.is_evicted = True
    for _, work in pairs[2:]:
        work.ended += 70
    story = story_of(*pairs, burst("f", 100, 1000))
    story.work.append(Work("web", 200, 200, 990, "f", more={"meta": {"namespace": "shop"}}))
    story.work.append(Work("logs", 140, 140, 1290, "f", more={"owner": "DaemonSet"}))
    assert workload_of(story.watched(), ["default"]).recording.growth.idle_seconds == 300


def test_a_node_that_no_pod_waited_for_boots_from_its_creation_until_it_is_ready():
    story = Story([Machine("b", 100, 2000, ready=145)], [Work("x", 900, 900, 1400, "b")], HOUR)
    assert proposal(story.watched()) == "--nodes 0 --autoscale max=1,boot=45s,idle=10m"


def test_the_nodes_of_another_pool_that_no_job_may_use_do_not_count():
    taints = {"taints": [{"key": "web", "effect": "NoSchedule"}]}
    story = story_of(burst("b", 100))
    story.machines += [Machine("web-1", more=taints), Machine("web-2", 2000, 3000, more=taints)]
    assert proposal(story.watched()) == "--nodes 1 --autoscale max=2,boot=90s,idle=10m"


def test_no_job_is_tied_to_a_node_of_a_pool_that_grows(operator):
    def named(name):
        return {"more": {"labels": {"kubernetes.io/hostname": name}}}

    story = story_of(*(burst(n, 2000 * at, **named(n)) for at, n in enumerate("bcd", 1)))
    story.work[-1].more = {"nodeSelector": {"kubernetes.io/hostname": "d"}}
    story.work.append(Work("resident", -50, -50, 500, "a"))
    workload = workload_of(story.watched())
    assert list(workload.nodes) == ["a", "b"]
    assert [job.allowed_nodes for job in workload.jobs] == [0] * 4


def test_daemons_that_are_evicted_before_their_node_goes_still_take_their_room(tmp_path):
    story = story_of(burst("b", 100))
    story.work.append(Work("logs", 140, 141, 800, "b", more={"owner": "DaemonSet"}))
    assert rows(save(story.watched(), tmp_path).nodes)["b"]["cpu"] == "2"


def gated(reason, time):
    found = pod("x", 10, schedulingGates=[{"name": GATE}])
    refusal = {"type": "PodScheduled", "status": "False", "reason": reason, "message": "It waits."}
    found["status"]["conditions"] = [refusal | {"lastTransitionTime": stamp(time)}]
    return found


ASKING = [(10, "SchedulingGated"), (100, "Unschedulable"), (130, "SchedulingGated")]
ASKING += [(400, "Unschedulable"), (459, "SchedulingGated")]


def test_a_gated_pod_waits_from_its_creation_and_its_node_boots_from_its_asking(operator):
    cluster, added = Watched(), Machine("b", 430)
    for time, reason in ASKING:
        cluster.see(time, gated(reason, time))
    cluster.see_node(430, added.shown(430))
    cluster.timeline.watch_pods([(False, *seen_pods(pod("x", 10, 460, on="b")))], at(460))
    cluster.see(500, pod("x", 10, 460, 500, on="b"))
    cluster.see_node(620, added.shown(620), deleted=True)
    cluster.timeline.heard_until = at(700)
    assert cluster.result(operator).times() == {"x": (10, 460, 40)}
    assert proposal(cluster.timeline) == "--nodes 1 --autoscale max=2,boot=1m,idle=2m"


def test_dumps_of_a_gated_pod_that_asks_for_a_node_give_its_whole_wait(operator):
    dumps = [listed(node(), gated(reason, time)) for time, reason in ASKING]
    result = operator.record(*dumps, listed(node(), pod("x", 10, 460, 500)))
    assert (result.times(), result.column("scheduler")) == ({"x": (0, 450, 40)}, {"x": "snugfit"})


def recorded(folder, story, start, end):
    Folder(folder, overwrite=False).write(workload_of(story.watched(start, end)))
    return folder


def test_joined_recordings_have_the_growth_of_the_whole(tmp_path):
    story = story_of(burst("b", 100, 120), burst("c", 9000), burst("d", 9000), burst("e", 9300))
    story.work.append(Work("quiet", 4000, 4000, 4100, "a"))
    spans = (0, HOUR), (HOUR, 2 * HOUR), (HOUR + 1800, 9500)
    folders = [recorded(tmp_path / str(start), story, start, end) for start, end in spans]
    growth = snugfit.load_workload(folders).recording.growth
    assert " ".join(growth.flags()) == "--nodes 1 --autoscale max=4,boot=90s,idle=2m"
    assert growth.assumed == ()
    assert growth.node_hours == pytest.approx(Story(story.machines, [], 9500).node_hours(), rel=0.1)
    [result] = json.loads(run_snugfit("simulate", *folders, *growth.flags(), *STOCK).stdout)[
        "results"
    ]
    assert result["node_hours"] > 0


def test_a_quiet_recording_ties_no_job_to_a_node_once_joined_to_one_that_grew(tmp_path):
    story = story_of(burst("b", 5000), fixed="ac")
    story.work.append(Work("resident", -50, -50, 500, "a"))
    folders = [recorded(tmp_path / str(start), story, start, start + HOUR) for start in (0, HOUR)]
    assert snugfit.load_workload(folders[0]).jobs[0].allowed_nodes == {"a"}
    assert snugfit.load_workload(folders).jobs[0].allowed_nodes is None


@pytest.mark.parametrize(
    "damage",
    [{"fewest_nodes": 2}, {"most_nodes": 10**6}, {"boot_seconds": -1}, {"assumed": ["max"]}],
)
def test_a_growth_that_makes_no_sense_is_named_and_ignored(tmp_path, damage):
    path = recorded(tmp_path / "day", story_of(burst("b", 100)), 0, HOUR) / "recording.json"
    described = json.loads(path.read_text())
    path.write_text(json.dumps(described | {"growth": described["growth"] | damage}))
    assert "$.growth" in run_snugfit("simulate", path.parent, *STOCK).stderr
