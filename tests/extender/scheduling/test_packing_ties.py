"""The packer's plans for gangs with ties, judged by a separate copy of kube-scheduler's rules."""

from itertools import product

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from extender.kube.objects.pods import read_pod
from extender.kube.schema import PodObject
from extender.scheduling.cache.neighbours import LiveNeighbours
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang
from policies.core.groups.packing import pack
from policies.core.model import Job
from tests.extender import pod_rules
from tests.extender.gangs import HOST, RACK, ZONE, random_rules, term, tied_pod


def read(pod):
    named = pod | {"metadata": pod["metadata"] | {"uid": pod["metadata"]["name"]}}
    return read_pod(msgspec.convert(named, PodObject))


class Case:
    """A case has nodes with room and labels, the pods that are there, and a gang's members."""

    def __init__(self, nodes, there, members, minimum=None):
        self.labels = {name: {HOST: name} | labels for name, (_, labels) in nodes.items()}
        self.there = [(pod, pod["spec"]["nodeName"]) for pod in there]
        bound = {pod.uid: pod for pod in map(read, there)}
        neighbours = LiveNeighbours(bound, {}, lambda uid: False)
        self.cluster = Cluster(("memory",))
        self.rooms = {self.cluster.set_node(n, (room,)): (room,) for n, (room, _) in nodes.items()}
        for name, labels in self.labels.items():
            neighbours.set_node(name, labels)
        for pod in bound.values():
            neighbours.add_bound(pod)
        self.pods = {}
        for order, raw in enumerate(members):
            neighbours.see_waiting(pod := read(raw))
            job = Job(pod.uid, (pod.requests["memory"] >> 30,), 0, order, neighbours=neighbours)
            job.min_count, self.pods[job] = minimum or len(members), raw
        self.gang = Gang(self.pods)

    def admits(self, job, node, placed):
        pod, name = self.pods[job], node.name
        return (
            pod_rules.ports_are_free(pod, name, placed)
            and pod_rules.anti_affinity_allows(pod, name, placed, self.labels)
            and pod_rules.affinity_allows(pod, name, placed, self.labels)
        )

    def binds(self, plan, without=()):
        """Bind the oldest member that can be bound, until none can."""
        for node, (room,) in self.rooms.items():
            if sum(job.request[0] for job in plan if plan[job] is node) > room:
                return False
        placed = [each for each in self.there if each[0]["metadata"]["name"] not in without]
        waiting = sorted(plan, key=lambda job: job.order)
        while job := next((job for job in waiting if self.admits(job, plan[job], placed)), None):
            placed.append((self.pods[job], plan[job].name))
            waiting.remove(job)
        return not waiting

    def plans(self):
        gang, jobs = self.gang, self.gang.members
        for way in product([*self.rooms, None], repeat=len(jobs)):
            plan = {job: node for job, node in zip(jobs, way, strict=True) if node}
            if len(plan) == gang.minimum and all(head in plan for head in gang.heads):
                yield plan


def small_case(rng):
    nodes = {}
    for name in "abcd"[: rng.randint(2, 4)]:
        labels = {key: rng.choice("12") for key in (RACK, ZONE) if rng.random() < 0.9}
        nodes[name] = rng.randint(3, 10), labels
    there = [
        tied_pod(f"there{n}", 1, nodeName=rng.choice(list(nodes)), **random_rules(rng))
        for n in range(rng.choice([0, 0, 1, 2]))
    ]
    roles = [(rng.randint(1, 5), random_rules(rng)) for _ in range(rng.randint(1, 3))]
    chosen = rng.choices(roles, k=rng.randint(2, 4))
    members = [tied_pod(f"m{n}", size, **rules) for n, (size, rules) in enumerate(chosen)]
    return Case(nodes, there, members, max(2, len(members) - (rng.random() < 0.25)))


@given(rng=st.randoms(use_true_random=True))
def test_a_small_gang_with_ties_is_packed_whenever_trying_every_way_would_pack_it(rng):
    case = small_case(rng)
    room, is_possible = case.cluster.gang_room, any(map(case.binds, case.plans()))

    plan = pack(case.gang, case.rooms)

    assert (plan is not None) == is_possible
    if is_possible:
        assert len(plan) == case.gang.minimum
        assert case.binds(plan)
        assert room.may_hold(case.gang)
        assert not room.is_impossible(case.gang)
        assert not room.in_the_way(plan)


@given(rng=st.randoms(use_true_random=True))
def test_a_plan_made_as_if_pods_had_left_binds_once_those_in_its_way_have(rng):
    case = small_case(rng)

    plan = pack(case.gang, case.rooms, has_left=lambda name: True)

    if plan:
        assert case.binds(plan, without=case.cluster.gang_room.in_the_way(plan))


def racks(*rooms, nodes_each=4):
    return {
        f"r{rack}n{n}": (room, {RACK: str(rack), ZONE: str(rack // 2)})
        for rack, room in enumerate(rooms)
        for n in range(nodes_each)
    }


def racks_of(plan, letter=""):
    return {node.name[:2] for job, node in plan.items() if job.name.startswith(letter)}


def test_a_large_gang_takes_the_first_rack_that_holds_all_of_its_roles():
    rules = {"labels": {"job": "g"}, "near": [term(RACK, job="g")]}
    members = [tied_pod(f"m{n}", 36 if n < 20 else 7, **rules) for n in range(145)]
    case = Case(racks(50, 60, 64, 64, nodes_each=25), [], members)

    plan = pack(case.gang, case.rooms)

    assert racks_of(plan) == {"r2"}
    assert len(plan) == 145


def test_subgroups_take_a_rack_each_within_one_zone():
    members = []
    for part in "xy":
        labels = {"job": "g", "leads": part}
        members.append(tied_pod(f"{part}-lead", 8, labels, near=[term(ZONE, job="g")]))
        members += [tied_pod(f"{part}{n}", 8, near=[term(RACK, leads=part)]) for n in range(39)]
    case = Case(racks(80, 72, 80, 80), [], members)

    plan = pack(case.gang, case.rooms)

    assert (racks_of(plan, "x"), racks_of(plan, "y")) == ({"r2"}, {"r3"})


def test_many_members_with_ports_of_their_own_share_a_node():
    members = [tied_pod(f"m{n}", 1, ports=[2000 + n]) for n in range(100)]
    case = Case({"a": (100, {})}, [], members)

    assert len(pack(case.gang, case.rooms)) == 100


def test_a_head_and_workers_that_no_rack_holds_together_are_proved_impossible():
    members = [tied_pod("head", 8, {"role": "head"})]
    members += [tied_pod(f"w{n}", 8, near=[term(RACK, role="head")]) for n in range(100)]
    case = Case(racks(200, 200, 200), [], members)

    assert case.cluster.gang_room.is_impossible(case.gang)
    assert not case.cluster.gang_room.may_hold(case.gang)


@given(rng=st.randoms(use_true_random=True))
def test_a_larger_gang_with_the_usual_ties_is_packed_if_the_stock_scheduler_places_it(rng):
    nodes = {
        f"n{n}": (rng.choice([16, 32, 64]), {RACK: str(n // 5), ZONE: str(n // 10)})
        for n in range(rng.choice([5, 10, 20]))
    }
    key, roles = rng.choice([HOST, RACK, ZONE]), []
    choices = rng.choice([[[term(key, job="g")]], [[], [term(key, role="h")]]])
    for role in "hpw":
        near = rng.choice(choices)
        away = rng.choice([[], [], [term(HOST, role=role)], [term(HOST, role=rng.choice("hpw"))]])
        rules = {"near": near, "away": away, "ports": rng.choice([[], [], [], [80]])}
        roles.append({"size": rng.randint(2, 20), "labels": {"job": "g", "role": role}} | rules)
    line = [roles[0], *[roles[1]] * rng.randint(0, 4), *[roles[2]] * 25]
    members = [tied_pod(f"m{n}", **role) for n, role in enumerate(line)]
    case, choose = Case(nodes, [], members), rng.choice([min, max])
    left, placed = {node: room for node, (room,) in case.rooms.items()}, []
    for job in case.gang.members:
        fitting = [n for n in left if left[n] >= job.request[0] and case.admits(job, n, placed)]
        if not fitting:
            break
        rng.shuffle(fitting)
        node = choose(fitting, key=lambda n: (left[n] - job.request[0]) / n.capacity[0])
        left[node] -= job.request[0]
        placed.append((case.pods[job], node.name))
    if len(placed) < 2:
        return
    case = Case(nodes, [], members[: len(placed)])

    plan = pack(case.gang, case.rooms)

    assert plan is not None
    assert case.binds(plan)
