"""Solve the paper's linear program for finitely many types of job, by column generation.

    maximise rho, such that  rho * P <= sum over k of time(k) * nodes(k) * k

where k is a configuration of one kind of node, and the times of each kind add up to one.
The search may stop anywhere: `carried` is a real schedule, and `ceiling` holds for any prices.
"""

import highspy
import numpy as np
from highspy import kHighsInf
from numpy.typing import NDArray

MAX_ROUNDS = 60
MAX_SEARCHES = 1000  # A round makes one for each kind of node.
COLUMNS_PER_ROUND = 80
WORTH_ADDING = 1.0005  # A configuration must beat those in use by this factor.
PATIENCE = 4  # The search gives up after so many rounds without such a gain.
PRIMAL_SIMPLEX = 4  # New columns leave the last solution feasible.


GREEDY_STEPS = 16
TASTE = 0.4
MAX_BRANCHES = 200  # This limits work and not time, so that the answer is repeatable.
GAP = 0.002
SAND = 1000  # A job that fits a node this many times is treated as divisible, which errs upward.
PLENTY = 2**63 - 1  # This capacity never runs out.
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Program:
    def __init__(self, requests: Integers, mix: Floats, capacities: Integers, nodes: Floats):
        self._mix, self._nodes = mix, nodes
        self._knapsacks = [Knapsack(requests, capacity) for capacity in capacities]
        # A type's row counts in pools full of that type, so that large and tiny jobs weigh alike.
        self._pool_full = nodes @ np.array([knapsack.most for knapsack in self._knapsacks])
        self._unit = 1 / float(np.sum(mix / self._pool_full))
        self._demand = self._unit * mix / self._pool_full
        self._columns: list[tuple[int, Floats]] = []
        self._solver = new_solver(simplex_strategy=PRIMAL_SIMPLEX)
        for bound in [0] * len(mix) + [1] * len(nodes):
            self._solver.addRow(-kHighsInf, bound, 0, np.array([], np.int32), np.array([]))
        rows = np.arange(len(mix), dtype=np.int32)
        self._solver.addCol(1, 0, kHighsInf, len(rows), rows, self._demand)
        for kind, knapsack in enumerate(self._knapsacks):
            for configuration in np.diag(knapsack.most)[knapsack.most > 0]:
                self._add(kind, configuration)
        self._solve()

    def improve(self) -> None:
        """Add configurations that a quick search finds, while they make a difference."""
        history = []
        for _ in range(min(MAX_ROUNDS, 1 + MAX_SEARCHES // len(self._nodes))):
            for kind, knapsack in enumerate(self._knapsacks):
                found = knapsack.good(self.prices)
                self._add_best(kind, found, 1 + COLUMNS_PER_ROUND // len(self._nodes))
            self._solve()
            history.append(self._solver.getObjectiveValue())
            if len(history) > PATIENCE and history[-1] < history[-1 - PATIENCE] * WORTH_ADDING:
                return

    def ceiling(self) -> float:
        """Return what no schedule exceeds: the most that the nodes earn, over the price of a job.

        The search for it also adds the configurations that the quick one missed.
        """
        earned = 0.0
        for kind, knapsack in enumerate(self._knapsacks):
            configuration, worth = knapsack.best(self.prices)
            earned += self._nodes[kind] * worth
            self._add_best(kind, configuration[None], 1)
        ceiling = earned / float(self._mix @ self.prices)
        self._solve()
        return float(ceiling)

    def carried(self) -> float:
        """Return the rho that the configurations found so far carry, less the solver's slack."""
        rho, *times = np.maximum(self._solver.getSolution().col_value, 0)
        supply, busy = np.zeros_like(self._mix), np.zeros_like(self._nodes)
        for time, (kind, column) in zip(times, self._columns, strict=True):
            if time:
                supply += time * column
                busy[kind] += time
        shortfall = np.maximum(rho * self._demand - supply, 0).sum()
        return float(rho * self._unit / (busy.max() + shortfall))

    def _add_best(self, kind: int, configurations: Integers, count: int) -> None:
        worth = configurations @ self.prices
        best = np.argsort(-worth, kind="stable")[:count]
        better = configurations[best[worth[best] > self.node_worth[kind] * WORTH_ADDING]]
        for configuration in {row.tobytes(): row for row in better}.values():
            self._add(kind, configuration)

    def _add(self, kind: int, configuration: Integers) -> None:
        column = self._nodes[kind] * configuration / self._pool_full
        self._columns.append((kind, column))
        types = np.flatnonzero(column)
        rows = np.append(types, len(column) + kind).astype(np.int32)
        self._solver.addCol(0, 0, kHighsInf, len(rows), rows, np.append(-column[types], 1))

    def _solve(self) -> None:
        self._solver.run()
        duals = np.maximum(self._solver.getSolution().row_dual, 0)
        # These say how many jobs of the mix one more job of a type displaces, and one more node
        # carries.
        self.prices: Floats = self._unit * duals[: len(self._mix)] / self._pool_full
        self.node_worth: Floats = self._unit * duals[len(self._mix) :] / self._nodes


def how_many_fit(requests: Integers, room: Integers) -> Integers:
    """Return how many copies of each request fit the room. The last axis is the resource."""
    fitting = np.where(requests > 0, room // np.maximum(requests, 1), PLENTY)
    return np.array(fitting.min(axis=-1, initial=PLENTY))


class Knapsack:
    """A knapsack finds the jobs that make one node worth most, at given prices.

    Every configuration that it returns has been checked to fit, in integers.
    """

    def __init__(self, requests: Integers, capacity: Integers) -> None:
        self.most = how_many_fit(requests, capacity)
        binding = (capacity > 0) & (capacity < PLENTY)
        self._requests, self._capacity = requests[:, binding], capacity[binding]
        self._shares = self._requests / self._capacity
        self._random = np.random.default_rng(0)

    def good(self, prices: Floats) -> Integers:
        """Return a configuration for each type: begin with it, and add the best value for room."""
        types = np.flatnonzero((prices > 0) & (self.most > 0))
        requests, shares, prices = self._requests[types], self._shares[types], prices[types]
        starts = np.arange(len(types))
        counts = np.diag(np.maximum(1, self.most[types] // 4))
        room = self._capacity - counts @ requests
        # Each search has its own slight taste, or all of them would pick the same few bargains.
        tastes = prices * self._random.uniform(1, 1 + TASTE, counts.shape)
        for steps_left in reversed(range(GREEDY_STEPS if len(types) else 0)):
            fits = np.ones_like(counts, dtype=bool)
            for wanted, free in zip(requests.T, room.T, strict=True):
                fits &= wanted <= free[:, None]
            if not fits.any():
                break
            # A resource is the dearer, the less of it is left.
            scarcity = self._capacity / np.maximum(room, 1)
            chosen = np.argmax(fits * tastes / (scarcity @ shares.T), axis=1)
            copies = how_many_fit(requests[chosen], room)
            if steps_left:
                copies -= copies // 2  # Leave room for a better match.
            counts[starts, chosen] += copies
            room -= copies[:, None] * requests[chosen]
        configurations = np.zeros((len(types), len(self.most)), np.int64)
        configurations[:, types] = counts
        return configurations

    def best(self, prices: Floats) -> tuple[Integers, float]:
        """Return the best configuration of a short search, and a worth that none exceeds."""
        configuration = np.zeros_like(self.most)
        types = self._undominated(prices)
        if not len(types):
            return configuration, 0.0
        most = self.most[types]
        whole = most <= SAND
        batch = np.where(whole, 1, most)  # One unit of a variable stands for so many jobs.
        scale = float(np.max(prices[types] * most))
        solver = new_solver(mip_max_nodes=MAX_BRANCHES, mip_rel_gap=GAP, mip_abs_gap=0.0)
        columns = np.arange(len(types), dtype=np.int32)
        solver.addVars(len(types), np.zeros(len(types)), most / batch)
        solver.changeColsCost(len(types), columns, prices[types] * batch / scale)
        solver.changeColsIntegrality(len(types), columns, whole.astype(np.uint8))
        for wanted, capacity in zip(self._requests[types].T, self._capacity, strict=True):
            if step := np.gcd.reduce(wanted):
                # Room short of a whole step is no room. A solver's tolerance would miss a few KiB.
                usable = capacity - capacity % step
                solver.addRow(0, 1, len(types), columns, wanted * batch / usable)
        solver.run()
        info = solver.getInfo()
        ceiling = scale * (info.mip_dual_bound if whole.any() else info.objective_function_value)
        found = np.array(solver.getSolution().col_value) * batch
        configuration[types] = np.where(whole, np.rint(found), np.floor(found)).clip(0)
        if (configuration.astype(object) @ self._requests > self._capacity).any():
            configuration[:] = 0
        return configuration, max(ceiling, scale)

    def _undominated(self, prices: Floats) -> Integers:
        """Return the types for which no smaller one, taken as often as it fits, pays more."""
        types = np.flatnonzero((prices > 0) & (self.most > 0))
        requests = self._requests[types]
        instead = how_many_fit(requests, requests[:, None]) * prices[types]
        return types[~(instead > prices[types, None]).any(axis=1)]


def new_solver(**options: float) -> highspy.Highs:
    """Return a silent solver that maximises."""
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    solver.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return solver
