"""The paper's linear program for finitely many types of job, solved by column generation.

    maximise rho, such that  rho * P <= sum over k of time(k) * nodes(k) * k

where k is a configuration of one kind of node, and the times of each kind add up to one.
The search may stop anywhere: `carried` is a real schedule, and `ceiling` holds for any prices.
"""

import numpy as np
from highspy import kHighsInf

from simulator.bound.boxes import Floats, Integers
from simulator.bound.knapsack import Knapsack, new_solver

MAX_ROUNDS = 60
MAX_SEARCHES = 1000  # A round makes one for each kind of node.
COLUMNS_PER_ROUND = 80
WORTH_ADDING = 1.0005  # A configuration must beat those in use by this factor.
PATIENCE = 4  # Rounds without such a gain, before the search gives up.
PRIMAL_SIMPLEX = 4  # New columns leave the last solution feasible.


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
        """What no schedule exceeds: the most that the nodes can earn, over the price of a job.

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
        """The rho that the configurations found so far carry, with the solver's slack repaid."""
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
        # In jobs of the mix: what one more job of a type displaces, and one more node carries.
        self.prices: Floats = self._unit * duals[: len(self._mix)] / self._pool_full
        self.node_worth: Floats = self._unit * duals[len(self._mix) :] / self._nodes
