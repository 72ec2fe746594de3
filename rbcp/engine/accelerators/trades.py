"""Caps on turnover in the bundle step, exactly: with a variable for the size of each trade."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from rbcp.engine.admissible import admissible_in
from rbcp.engine.invested.lifting import MOST_TRADES
from rbcp.engine.limit_rows import LimitRows
from rbcp.engine.limits import Distance
from rbcp.engine.log_budget import LogBudget
from rbcp.engine.master.quadratic import Metric, Step, Widened
from rbcp.engine.master.stepper import PLAIN, Origin, Stepper
from rbcp.support.arrays import Array, Indices

_Found = TypeVar("_Found")
# The sizes of the trades have no curvature. This proximal weight, at the exposures' scale, keeps their steps finite.
_PROXIMAL = 1e-4


class Trades(Stepper):
    """Most assets are not traded at all under a tight cap. Each is then on a kink, and tangents learn one at a time.

    For each distance, the rows hold every trade within its size from above and then from below, and last cap the sizes.
    """

    def __init__(self, limits: LimitRows, distances: dict[int, Distance]) -> None:
        self._limits, self.distances = limits, distances
        self.places = [1 + number for number in distances]
        coordinates = limits.coordinates
        held, size = coordinates.held, len(coordinates.held)
        trades, rows = [], []
        for place, limit in enumerate(distances.values()):
            total = coordinates.total(limit.normal)
            trades.append(np.diag(coordinates.factors) - np.outer(limit.centre[held], total))
            allowed = limit.left_for(held)
            sizes = np.eye(size, size * len(distances), size * place)
            rows.append(np.block([[trades[-1], -sizes], [-trades[-1], -sizes], [-allowed * total, sizes.sum(axis=0)]]))
        self._trades = np.vstack(trades)
        self._by_exposure, self._by_size = np.hsplit(np.vstack(rows), [size])
        self._active: Indices = np.empty(0, dtype=np.intp)
        self._prices = np.zeros(len(self._by_size))

    @classmethod
    def of(cls, programme: LogBudget) -> Stepper:
        """For the limits that are distances, or the plain one if there are none or too many."""
        limits = programme.limits
        found = limits.limits.distances if programme.problem.exact_caps else {}
        return cls(limits, found) if 0 < len(found) * len(limits.coordinates.held) <= MOST_TRADES else PLAIN

    def others(self, live: Indices) -> Indices:
        return live[~np.isin(live, [row for number in self.distances for row in self._limits.tangents_of(number)])]

    def minimise(
        self, origin: Origin, metric: Metric, gradient: Array, slopes: Array, slack: Array, guess: Indices
    ) -> Step | None:
        point, risk, basis = origin
        size, width, own, more = len(point), len(gradient), len(self._by_size), len(self._trades)
        gross = float(np.abs(point).sum())
        # In this unit the sizes of the trades are at the point's scale.
        unit = float(np.abs(self._limits.coordinates.factors) @ np.abs(point)) / gross
        sizes = np.abs(self._by_exposure) @ np.abs(point) + np.abs(self._by_size).sum(axis=1) * unit * gross
        table = np.zeros((own + len(slopes), width + more))
        table[:own, :size] = self._by_exposure if basis is None else self._by_exposure @ basis
        table[:own, width:] = unit * self._by_size
        table[:own] /= sizes[:, None]
        table[own:, :width] = slopes
        room = -(self._by_exposure @ point + self._by_size @ np.abs(self._trades @ point)) / sizes
        solved = super().minimise(
            origin,
            Widened(metric, width, _PROXIMAL * risk / gross**2),
            np.pad(gradient, (0, more)),
            table,
            np.append(room, slack),
            np.append(self._active if len(self._active) else np.flatnonzero(room < 1e-15), own + guess),
        )
        if solved is None:
            self._active = guess[:0]
            return None
        ours = solved.active < own
        self._active, self._prices = solved.active[ours], np.zeros(own)
        self._prices[self._active] = solved.multipliers[ours] / sizes[self._active]
        return Step(solved.step[:width], solved.active[~ours] - own, solved.multipliers[~ours])

    def with_tangents(self, multipliers: Array) -> Array:
        limits, size = self._limits, self._trades.shape[1]
        for (number, limit), part in zip(self.distances.items(), self._prices.reshape(-1, 2 * size + 1), strict=True):
            if (price := part[-1]) > 0:
                plane = limit.plane_of_held(limits.coordinates.held, (part[:size] - part[size:-1]) / price)
                priced = limits.add_priced(number, plane, price)
                multipliers = limits.master.rows.padded(multipliers)
                multipliers[[*priced]] = [*priced.values()]
        return multipliers


def within_caps(programme: LogBudget, stepper: Stepper, solve: Callable[[Stepper], _Found | None]) -> _Found | None:
    """A step that meets the caps exactly, or else one under their tangents."""
    if (found := solve(stepper)) is not None or stepper is PLAIN:
        return found
    if programme.best_point is None:
        admissible_in(programme.problem)  # The caps may leave no room, which tangents would be slow to show.
    return solve(PLAIN)
