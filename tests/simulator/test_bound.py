import json
from itertools import product

import highspy
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from policies.core.amounts import SECOND
from simulator.bound import limit
from simulator.bound.capacity import capacity_of
from simulator.synthetic import Synthetic, parse_sizes
from simulator.workload import JobSpec, Workload, unplaceable
from tests.builders import run_snugfit
from tests.simulator.reading import save

GI = 2**30


def workload_of(work, capacities, limits=None):
    """Make a workload with so many seconds of `work` by request. `limits` holds some to nodes."""
    jobs = [
        JobSpec(f"j{at}", at, seconds * SECOND, request, allowed_nodes=(limits or {}).get(request))
        for at, (request, seconds) in enumerate(work.items())
    ]
    nodes = {f"n{at}": capacity for at, capacity in enumerate(capacities)}
    return Workload(("memory", "cpu")[: len(capacities[0])], nodes, jobs)


@pytest.mark.parametrize(
    ("work", "capacities", "rho"),
    [
        ({(4,): 1, (6,): 1}, [(10,)], 2),
        # The node holds five of 2 for 4/9 of the time, and otherwise two of 5.
        ({(2,): 2, (5,): 1}, [(10,)], 10 / 3),
        ({(4,): 1, (6,): 3}, [(10,)], 4 / 3),  # One 6 fits at a time, and they are 3/4 of the work.
        ({(6,): 1}, [(10,), (12,), (5,)], 3),
        ({(3, 1): 1, (1, 3): 1}, [(4, 4)], 2),
        ({(0,): 1, (10,): 1}, [(10,)], 2),  # Jobs that need no room ride along.
        ({(1,): 1}, [(64 * GI,)], 64 * GI),
        ({(32 * GI,): 1, (16 * GI,): 2}, [(64 * GI,)], 3),
        # The node holds (32, 16) for 3/4 of the time, and otherwise 3 x 16.
        ({(32 * GI,): 1, (16 * GI,): 2}, [(64 * GI - 4096,)], 2.25),
        ({(32 * GI,): 1}, [(64 * GI + 1024 * kib,) for kib in range(-100, 200)], 100 + 2 * 200),
        ({(64 * GI + 99,): 1}, [(64 * GI + more,) for more in range(100)], 1),
    ],
)
def test_the_bounds_meet_a_known_optimum(work, capacities, rho):
    bounds = capacity_of(workload_of(work, capacities)).bounds
    assert bounds.lower <= rho * (1 + 1e-9)
    assert bounds.upper >= rho * (1 - 1e-9)
    assert bounds.gap <= 0.02


def brute_force(workload):
    """Solve the paper's program as it is written, with every configuration of every node."""
    jobs, solver = workload.jobs, highspy.Highs()
    solver.silent()
    rho = solver.addVariable()
    unmet = [job.duration / sum(job.duration for job in jobs) * rho for job in jobs]
    requests = np.array([job.request for job in jobs])
    for name, capacity in workload.nodes.items():
        most = [
            max(capacity) // max(j.request) * (name in (j.allowed_nodes or [name])) for j in jobs
        ]
        every = np.array(list(product(*(range(count + 1) for count in most))))
        times = []
        for counts in every[(every @ requests <= capacity).all(axis=1)].tolist():
            times.append(solver.addVariable())
            unmet = [left - count * times[-1] for left, count in zip(unmet, counts, strict=True)]
        solver.addConstr(solver.qsum(times) <= 1)
    for left in unmet:
        solver.addConstr(left <= 0)
    solver.maximize(rho)
    return solver.val(rho)


@st.composite
def small_workloads(draw):
    more = draw(st.integers(0, 1))
    requests = st.tuples(st.integers(3, 14), *[st.integers(0, 14)] * more)
    work = draw(st.dictionaries(requests, st.integers(1, 9), min_size=2, max_size=5))
    capacities = draw(
        st.lists(st.tuples(*[st.integers(9, 20)] * (1 + more)), min_size=1, max_size=3)
    )
    limits = draw(
        st.dictionaries(st.sampled_from(list(work)), st.just(frozenset({"n0"})), max_size=1)
    )
    workload = workload_of(work, capacities, limits)
    assume(not unplaceable(workload))
    return workload


@settings(max_examples=max(40, settings.default.max_examples // 3))
@given(small_workloads())
def test_the_bounds_enclose_brute_force_however_coarse_the_partition(workload):
    rho, fine = brute_force(workload), capacity_of(workload).bounds
    with pytest.MonkeyPatch.context() as patch:
        for name in ("FIRST_TYPES", "MAX_TYPES", "MAX_KINDS"):
            patch.setattr(limit, name, 1)
        coarse = capacity_of(workload).bounds
    assert fine.gap <= 0.02
    assert max(fine.lower, coarse.lower) <= rho * (1 + 1e-7)
    assert min(fine.upper, coarse.upper) >= rho * (1 - 1e-7)


@pytest.mark.parametrize(
    ("sizes", "rho"),
    [("uniform:0.01,0.19", 50), ("uniform:0.1,0.9", 10), ("uniform:0.34,0.5", 10)],
)
def test_continuous_sizes_are_enclosed_within_two_percent(sizes, rho):
    bounds = capacity_of(Synthetic(parse_sizes(sizes)).on_equal_nodes(5)).bounds
    assert bounds.gap <= 0.02
    assert bounds.upper == pytest.approx(rho, rel=0.02)  # The sample is not quite the law.


@pytest.fixture
def bound(tmp_path):
    def run(rows, *flags):
        path = tmp_path / "jobs.csv"
        lines = (f"j{at},{arrival},100,{size}\n" for at, (arrival, size) in enumerate(rows))
        path.write_text("name,arrival,duration,size\n" + "".join(lines))
        return run_snugfit("bound", "--jobs", path, *flags, status=None)

    return run


EVERY_20_S = [(20 * at, (0.4, 0.6)[at % 2]) for at in range(100)]  # Five of them run at once.


def test_the_bounds_json_is_in_the_papers_rho(bound):
    assert json.loads(bound(EVERY_20_S, "--nodes", "4", "--json")[1]) == {
        "format": 1,
        "lower": 8,
        "upper": 8,
        "offered": 5,
        "gap": 0,
        "nodes": 4,
        "fewest_nodes": 3,
        "enough_nodes": 3,
        "unplaceable": 0,
    }


def test_the_bounds_text_gives_the_share_and_the_fewest_nodes(bound):
    _, out, _ = bound(EVERY_20_S, "--nodes", "2")
    assert "offer 125% of the most" in out
    assert "grows without end" in out
    assert "at least 3 nodes" in out


def test_a_batch_has_no_rate_but_a_least_time(bound):
    batch = [(0, 0.6)] * 10
    assert "less than 8.3 min" in bound(batch, "--nodes", "2")[1]
    assert json.loads(bound(batch, "--nodes", "2", "--json")[1])["offered"] is None


def test_the_pace_of_a_short_burst_comes_with_a_warning(bound):
    burst = [(at, 0.6) for at in range(10)]
    assert "As a single burst, they take at least 8.3 min" in bound(burst, "--nodes", "2")[1]
    assert "burst" not in bound(EVERY_20_S, "--nodes", "2")[1]


def test_a_batch_takes_at_least_its_longest_job(bound):
    assert "less than 1.7 min" in bound([(0, 0.1)], "--nodes", "2")[1]


def test_a_vanishing_share_is_put_in_words(bound):
    assert "offer under 0.01% of" in bound([(0, 1e-6), (100, 1e-6)], "--nodes", "2")[1]


def test_equal_nodes_are_a_mix_once_jobs_are_limited_to_some(bound, tmp_path):
    assert "mix" not in bound(EVERY_20_S, "--nodes", "2")[1]
    limited = "name,arrival,duration,size,nodes\na,0,2,1,node-0\nb,1,2,1,node-0\n"
    _, out, _ = bound([], "--jobs", str(save(tmp_path, "limited.csv", limited)), "--nodes", "2")
    assert "at least 4 nodes in the present mix" in out


def test_resampled_jobs_that_fit_nowhere_take_no_part_of_the_load(bound):
    flags = "--nodes 1 --sizes resample --load 0.8 --count 2000 --json"
    _, out, err = bound([(0, 0.5), (1, 3)], *flags.split())
    assert json.loads(out)["offered"] == pytest.approx(0.8 * 2, rel=0.1)
    assert "left out 1 job that no node could hold: 'j1'" in err


def test_bound_reports_and_leaves_out_a_job_that_fits_nowhere(bound, tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text("name,size\na,0.5\n")
    _, out, err = bound([(0, 0.25), (1, 0.9), (2, 0.25)], "--nodes", str(nodes), "--json")
    assert (json.loads(out)["upper"], json.loads(out)["unplaceable"]) == (2, 1)
    assert "'j1'" in err
    assert bound([(0, 0.9)], "--nodes", str(nodes))[0] == 2


@pytest.mark.parametrize(
    ("sizes", "lower", "upper"),
    [
        (["0.4", "0.6", "0.00012345678901234567"], 3 / 1.000123457, 3 / 1.000123457),
        (["1", "1e-100"], 2, 2),
        # A fit that hangs on the 100th place counts in the upper bound alone, as does such a miss.
        (["0." + "3" * 100, "0." + "6" * 99 + "7"], 4 / 3, 2),
        (["0.5" + "0" * 98 + "1"], 1, 2),
    ],
)
def test_sizes_may_have_more_digits_than_64_bits_hold(bound, sizes, lower, upper):
    limits = json.loads(bound(list(enumerate(sizes)), "--nodes", "1", "--json")[1])
    assert (limits["lower"], limits["upper"]) == pytest.approx((lower, upper))


def test_sizes_too_small_to_have_a_limit_are_refused(bound):
    status, _, err = bound([(0, "1e-100")], "--nodes", "1")
    assert (status, "check the sizes" in err) == (2, True)
