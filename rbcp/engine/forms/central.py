"""The programme with forms, by the interior-point method."""

import math

import numpy as np

from rbcp.engine.accelerators.central.block import Block
from rbcp.engine.accelerators.central.limits import Linear, Sides
from rbcp.engine.accelerators.central.solve import CentralPath
from rbcp.engine.accelerators.interior import step_length
from rbcp.engine.accelerators.proximal.limit_terms import LinearLimits
from rbcp.engine.forms.programme import OnForms
from rbcp.engine.master.forms import take_up
from rbcp.engine.problem import REACH_OF_FORMS
from rbcp.support.arrays import Array


class FormsCentralPath(CentralPath):
    """The forms are the slacks of their rows, and take the budgets. The sides have none."""

    programme: OnForms

    def _barriers(self, point: Array) -> list[Block]:
        programme, master = self.programme, self.programme.master
        rows = LinearLimits(master.rows, list(range(master.size)), programme.coordinates.factors)
        self._order = np.argsort(rows.numbers)
        sides: list[Block] = [] if master.free else [Sides(np.zeros(len(point)))]
        return [*sides, Linear(rows, programme.budgets[rows.numbers])]

    def solve(self, point: Array) -> Array | None:
        master = self.programme.master
        point = point[master.exposures]
        if not master.free:
            point, lift = np.maximum(point, 0.0), np.full(len(point), 0.3 * np.abs(point).mean())
            point = point + lift * step_length(master.matrix @ point, master.matrix @ lift, 0.5)
        return None if (found := super().solve(point)) is None else master.placed(found)

    def _cleaned(self, point: Array, marginal: Array) -> Array:
        master = self.programme.master
        if master.free or master.apart == len(point):
            return point
        return np.where(point < np.minimum(10 * self.programme.tol * point.max(), marginal), 0.0, point)

    def _log_bound(self, point: Array, slope: Array, prices: Array) -> float:
        master, budgets, prices = self.programme.master, self.programme.budgets, prices[self._order]
        left = slope - prices @ master.matrix
        missed = take_up(prices, master.matrix, master.apart, left, 0.0, free=master.free, caution=master.caution)
        products = prices * (master.matrix @ point)
        if not products.min() > 0:
            return -math.inf
        log_bound = float(budgets @ np.log(products / budgets))
        return log_bound - missed * REACH_OF_FORMS * float(np.abs(point).sum()) / math.exp(log_bound)
