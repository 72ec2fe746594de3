"""A cap on turnover in the bundle step, exactly: with a variable for the size of each trade."""

from collections.abc import Callable

import numpy as np

from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.limits import Distance
from rbcp.engine.master.barrier import Barrier
from rbcp.support.arrays import Array, Indices

# With more assets, one such step takes many seconds.
_WIDEST = 500


class Trades:
    """Most assets are not traded at all under a tight cap. Each is then on a kink, and tangents learn one at a time.

    The rows say that each trade is within its size, from above and then from below, and last that the sizes are capped.
    """

    def __init__(self, limits: LimitRows, number: int, limit: Distance) -> None:
        self._limits, self.number, self._limit = limits, number, limit
        coordinates = limits.coordinates
        held = coordinates.held
        total = coordinates.slope(limit.normal * np.ones(coordinates.assets))
        trades = np.diag(coordinates.factors) - np.outer(limit.centre[held], total)
        allowed = limit.radius - np.abs(np.delete(limit.centre, held)).sum()
        sizes = -np.eye(len(held))
        self._rows = np.block([[trades, sizes], [-trades, sizes], [-allowed * total, np.ones(len(held))]])
        self._active: Indices = np.empty(0, dtype=np.intp)

    @classmethod
    def of(cls, limits: LimitRows) -> "Trades | None":
        """For the first limit that is a distance."""
        if len(limits.coordinates.held) > _WIDEST:
            return None
        convex = enumerate(limits.limits.convex)
        return next((cls(limits, number, limit) for number, limit in convex if isinstance(limit, Distance)), None)

    def solve(
        self,
        solver: Callable[[Array, Array, Array, Indices], Barrier | None],
        point: Array,
        slopes: Array,
        bounds: Array,
        guess: Indices,
        live: Indices,
    ) -> tuple[Array, Array] | None:
        """A step under these live rows, and a multiplier for each of the master's, which gains the step's tangent."""
        size, own, rows = len(point), len(self._rows), self._limits.master.rows
        others = ~np.isin(live, self._limits.tangents_of(self.number))
        guess = np.append(self._active, own + np.flatnonzero(np.isin(np.flatnonzero(others), guess)))
        # In this unit the sizes of the trades are at the point's scale.
        unit = float(np.abs(self._limits.coordinates.factors) @ point / point.sum())
        solved = solver(
            np.append(point, np.abs(self._rows[:size, :size] @ point) / unit),
            np.vstack([self._rows * np.repeat([1.0, unit], size), np.pad(slopes[others], ((0, 0), (0, size)))]),
            np.append(np.zeros(own), bounds[others]),
            guess,
        )
        if solved is None:
            self._active = guess[:0]
            return None
        self._active = solved.active[solved.active < own]
        prices = np.zeros(own + others.sum())
        prices[solved.active] = solved.multipliers
        numbers, multipliers = live[others], prices[own:]
        if (price := prices[own - 1]) > 0:
            directions = -np.sign(self._limit.centre)
            pulls = prices[:size] - prices[size : 2 * size]
            directions[self._limits.coordinates.held] = np.clip(pulls / price, -1.0, 1.0)
            row = self._limits.add_tangent(self.number, self._limit.plane(directions))
            numbers, multipliers = np.append(numbers, row), np.append(multipliers, price * self._limits.divisor(row))
        return solved.point[:size], rows.spread(multipliers, numbers)
