"""A measure of drawdowns, whose path is a tridiagonal system.

The drawdowns are the least ``u >= 0`` with ``u[t] >= u[t - 1] + losses[t]``. The multipliers of those rows are the
scenario weights ``q``, which may fall from one date to the next by at most that date's own weight ``y``.
"""

from itertools import pairwise

import numpy as np

from rbcp.engine.accelerators.central.chain import Chain, blocked_rows, falls, rises
from rbcp.engine.accelerators.central.risk import GIVE, Direction, Map, Risk
from rbcp.engine.accelerators.proximal.curvature import Curvature
from rbcp.engine.accelerators.proximal.risk_terms import Losses
from rbcp.risk.date_weights import DateWeights
from rbcp.support.arrays import Array


class Drawdowns(Risk):
    """``linearise`` names the pairs."""

    def __init__(self, losses: Losses, dates: DateWeights) -> None:
        super().__init__(losses)
        self.dates, count = dates, self.count
        self._rows = blocked_rows(count, self.matrix.shape[1] + len(dates.divergences))
        sizes = [count, count, count, count * (dates.cap < np.inf), len(dates.divergences)]
        self._parts = [slice(*span) for span in pairwise(np.cumsum([0, *sizes]).tolist())]
        self.is_dual = np.repeat([1, 0, 1, 1, 0], sizes) > 0

    def _split(self, values: Array) -> list[Array]:
        return [values[part] for part in self._parts]

    def start(self, point: Array, product: float) -> tuple[Array, Array]:
        count, dates, losses = self.count, self.dates, self.matrix @ point
        cumulated = np.cumsum(losses)
        drawdowns = cumulated - np.minimum(np.minimum.accumulate(cumulated), 0.0)
        by_date = np.full(count, min(0.9, dates.cap / 2) / count)
        headroom = np.full(count * (dates.cap < np.inf), dates.cap / count - by_date[0])
        slack, prices = np.full(count, losses.std() + 1e-9), np.ones(len(dates.divergences))
        path = np.concatenate([slack, drawdowns + 0.3, product / by_date, product / headroom])
        return np.append(path, prices), np.append(product / path, 0.1 * prices)

    def member(self, dual: Array) -> Array:
        weights, _, by_date, _, _ = self._split(dual)
        later = np.cumsum(self.dates.member(by_date * self.count)[::-1]) / self.count
        return (later + np.minimum(np.minimum.accumulate(weights[::-1] - later), 0.0))[::-1]

    def linearise(self, point: Array, primal: Array, dual: Array, diagonal: Array) -> tuple[Curvature, Direction]:
        count, matrix = self.count, self.matrix
        slack, drawdown, below, above, price = self._split(primal)
        weight, unused, by_date, headroom, room = self._split(dual)
        capped = len(above) > 0
        terms = np.array([divergence(by_date * count) for divergence in self.dates.divergences]).reshape(-1, 3, count)
        gradients = terms[:, 1]
        # What each equation lacks.
        path = matrix @ point + slack - rises(drawdown)
        flow = unused + falls(weight) - by_date
        level = price @ gradients - drawdown - below + (above if capped else 0.0)
        cap = self.dates.cap / count - by_date - headroom if capped else headroom
        size = 1 - room - terms[:, 0].mean(axis=1)

        stiffness = below / by_date + count * (price @ terms[:, 2]) + (above / headroom if capped else 0.0)
        links = 1 / (1 / stiffness + unused / drawdown)
        chain, passed = Chain(links, slack / weight + GIVE), gradients * (links / stiffness)
        # The prices of the divergences join the point, in units in which their own curvature is at most 1.
        own = (passed * (unused / drawdown)) @ gradients.T + np.diag(room / price)
        units = np.linalg.inv(np.linalg.cholesky(own + 1e-4 * np.eye(len(own))))
        extra = -units @ np.array([rises(row) for row in passed]).reshape(-1, count)
        rows = self._rows.reshape(-1, len(point) + len(price))[:count]
        rows[:, : len(point)], rows[:, len(point) :] = matrix, extra.T

        def direction(change: Array, inverse: Map, left: Map, sweeps: int) -> tuple[Array, Array]:
            parts = self._split(change)
            lift = level - parts[2] / by_date + ((parts[3] - above * cap) / headroom if capped else 0.0)
            drift = links * (flow + parts[1] / drawdown + lift / stiffness)
            pushed = path + parts[0] / weight - rises(drift)
            weight_step = chain.solve(pushed)
            lacking = units @ (parts[4] / price - size + gradients @ ((drift - lift) / stiffness))
            step, rest = np.zeros(len(point)), np.zeros(len(price))
            for _ in range(sweeps):  # Further sweeps win back the digits that stiff rows cost.
                right = left(step) - weight_step @ matrix
                solved = inverse(np.append(right, lacking - units @ own @ (rest @ units) - extra @ weight_step))
                more, further = solved[: len(point)], solved[len(point) :]
                step, rest = step + more, rest + further
                weight_step += chain.solve(matrix @ more + further @ extra)
            price_step = rest @ units
            drawdown_step = links * falls(weight_step) + price_step @ passed + drift
            date_step = (drawdown_step - price_step @ gradients - lift) / stiffness
            known = [weight_step, drawdown_step, date_step, cap - date_step[: len(cap)], price_step]
            return np.concatenate(known), step

        return self.bending(chain.whiten(self._rows), np.append(diagonal, np.ones(len(price)))), direction
