"""The programme with forms, by the interior-point method."""

import math

import numpy as np

from rbcp.engine.accelerators.central.limits import Block, Linear
from rbcp.engine.accelerators.central.solve import CentralPath
from rbcp.engine.accelerators.proximal.limit_terms import LinearLimits
from rbcp.engine.forms.programme import OnForms
from rbcp.engine.master.forms import take_up
from rbcp.engine.problem import REACH_OF_FORMS
from rbcp.support.arrays import Array

# With free signs, a position is kept above this many times the start's gross, short.
_SHORTEST = 1e3


class FormsCentralPath(CentralPath):
    """The forms are the slacks of their rows, and take the budgets. The point has none."""

    programme: OnForms

    def _limits(self) -> list[Block]:
        programme, master = self.programme, self.programme.master
        rows = LinearLimits(master.rows, list(range(master.size)), programme.coordinates.factors)
        return [Linear(rows, programme.budgets[rows.numbers]), *super()._limits()]

    def _own_budgets(self) -> Array:
        return np.zeros(len(self.programme.coordinates.held))

    def solve(self, point: Array) -> Array | None:
        master = self.programme.master
        return None if (found := super().solve(point[master.exposures])) is None else master.placed(found)

    def _sided(self, point: Array) -> Array:
        if self.programme.master.free:
            self.floor = -_SHORTEST * float(np.abs(point).sum())
            return point
        return np.maximum(point, 0.0) + 0.3 * np.abs(point).mean()

    def _cleaned(self, point: Array, marginal: Array) -> Array:
        master = self.programme.master
        if master.free or master.apart == len(point):
            return point
        return np.where(point < np.minimum(10 * self.programme.tol * point.max(), marginal), 0.0, point)

    def _log_bound(self, point: Array, slope: Array, multipliers: list[Array]) -> float:
        master, budgets = self.programme.master, self.programme.budgets
        prices = np.array([price for _, price in sorted(self.blocks[0].priced(point, multipliers[0]).items())])
        missed = take_up(prices, master.matrix, master.apart, slope, 0.0, free=master.free, caution=master.caution)
        products = prices * (master.matrix @ point)
        if not products.min() > 0:
            return -math.inf
        return float(budgets @ np.log(products / budgets)) - missed * REACH_OF_FORMS * float(np.abs(point).sum())
