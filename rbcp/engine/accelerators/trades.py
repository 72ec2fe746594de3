"""Caps on turnover in the bundle step, exactly: with a variable for the size of each trade."""

from collections.abc import Callable

import numpy as np

from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.limits import Distance
from rbcp.engine.master.barrier import Barrier
from rbcp.support.arrays import Array, Indices

# With more such variables, one step takes many seconds.
MOST_TRADES = 500

Solver = Callable[[Array, Array, Array, Indices], Barrier | None]


class Trades:
    """Most assets are not traded at all under a tight cap. Each is then on a kink, and tangents learn one at a time.

    For each distance, the rows hold every trade within its size from above and then from below, and last cap the sizes.
    """

    def __init__(self, limits: LimitRows, distances: dict[int, Distance]) -> None:
        self._limits, self.distances = limits, distances
        coordinates = limits.coordinates
        held, size = coordinates.held, len(coordinates.held)
        trades, rows = [], []
        for place, limit in enumerate(distances.values()):
            total = coordinates.slope(limit.normal * np.ones(coordinates.assets))
            trades.append(np.diag(coordinates.factors) - np.outer(limit.centre[held], total))
            allowed = limit.radius - np.abs(np.delete(limit.centre, held)).sum()
            sizes = np.eye(size, size * len(distances), size * place)
            rows.append(np.block([[trades[-1], -sizes], [-trades[-1], -sizes], [-allowed * total, sizes.sum(axis=0)]]))
        self._trades, self._rows = np.vstack(trades), np.vstack(rows)
        self._active: Indices = np.empty(0, dtype=np.intp)

    @classmethod
    def of(cls, limits: LimitRows) -> "Trades | None":
        """For the limits that are distances, if there are any."""
        found = limits.limits.distances
        return cls(limits, found) if 0 < len(found) * len(limits.coordinates.held) <= MOST_TRADES else None

    def solve(
        self, solver: Solver, point: Array, slopes: Array, bounds: Array, guess: Indices, live: Indices
    ) -> tuple[Array, Array] | None:
        """A step under these live rows, and a multiplier for each of the master's, which gains the step's tangents."""
        limits, size, own, more = self._limits, len(point), len(self._rows), len(self._trades)
        others = ~np.isin(live, [row for number in self.distances for row in limits.tangents_of(number)])
        guess = np.append(self._active, own + np.flatnonzero(np.isin(np.flatnonzero(others), guess)))
        # In this unit the sizes of the trades are at the point's scale.
        unit = float(np.abs(limits.coordinates.factors) @ point / point.sum())
        solved = solver(
            np.append(point, np.abs(self._trades @ point) / unit),
            np.vstack([self._rows * np.repeat([1.0, unit], [size, more]), np.pad(slopes[others], ((0, 0), (0, more)))]),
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
        for (number, limit), part in zip(self.distances.items(), prices[:own].reshape(-1, 2 * size + 1), strict=True):
            if (price := part[-1]) > 0:
                directions = -np.sign(limit.centre)
                directions[limits.coordinates.held] = np.clip((part[:size] - part[size:-1]) / price, -1.0, 1.0)
                row = limits.add_tangent(number, limit.plane(directions))
                numbers, multipliers = np.append(numbers, row), np.append(multipliers, price * limits.divisor(row))
        return solved.point[:size], limits.master.rows.spread(multipliers, numbers)
