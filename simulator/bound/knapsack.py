"""Column generation's question: at these prices, which jobs make one node worth most?

Every configuration that leaves this module has been checked to fit, in integers.
"""

import highspy
import numpy as np

from simulator.bound.boxes import Floats, Integers

GREEDY_STEPS = 16
TASTE = 0.4
MAX_BRANCHES = 200  # A limit on work and not on time, so that the answer is repeatable.
GAP = 0.002
SAND = 1000  # A job that fits a node this many times is treated as divisible, which errs upward.
PLENTY = 2**63 - 1  # A capacity that never runs out.


def how_many_fit(requests: Integers, room: Integers) -> Integers:
    """Copies of each request that fit the room. The last axis is the resource."""
    fitting = np.where(requests > 0, room // np.maximum(requests, 1), PLENTY)
    return np.array(fitting.min(axis=-1, initial=PLENTY))


class Knapsack:
    def __init__(self, requests: Integers, capacity: Integers) -> None:
        self.most = how_many_fit(requests, capacity)
        binding = (capacity > 0) & (capacity < PLENTY)
        self._requests, self._capacity = requests[:, binding], capacity[binding]
        self._shares = self._requests / self._capacity
        self._random = np.random.default_rng(0)

    def good(self, prices: Floats) -> Integers:
        """A configuration for each type of job: start with it, and add the best value for room."""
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
        """The best configuration that a short search finds, and a worth that none exceeds."""
        configuration = np.zeros_like(self.most)
        types = self._undominated(prices)
        if not len(types):
            return configuration, 0.0
        most = self.most[types]
        whole = most <= SAND
        batch = np.where(whole, 1, most)  # The jobs that one unit of a variable stands for.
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
        """The types worth packing: no smaller one, taken as often as fits in it, pays more."""
        types = np.flatnonzero((prices > 0) & (self.most > 0))
        requests = self._requests[types]
        instead = how_many_fit(requests, requests[:, None]) * prices[types]
        return types[~(instead > prices[types, None]).any(axis=1)]


def new_solver(**options: float) -> highspy.Highs:
    """A silent solver that maximises."""
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    solver.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return solver
