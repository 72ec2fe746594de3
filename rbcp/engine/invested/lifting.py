"""Distances as linear rows, with a variable for each purchase: the sales make up the rest of the turnover.

Under a tight cap most assets are not traded. Each is then on a kink, and tangents would learn one at a time.
"""

import numpy as np

from rbcp.engine.invested.programme import Domain
from rbcp.engine.limits import Limits
from rbcp.engine.master.highs import solve_highs
from rbcp.support.arrays import Array
from rbcp.support.deadline import seconds_left

# With more variables for trades, one step takes many seconds.
MOST_TRADES = 500


def is_linear(limits: Limits) -> bool:
    return len(limits.distances) == len(limits.convex)


class Lifted:
    """``matrix @ (weights, purchases) <= bounds``: the limits' own rows, and then those of each distance.

    Purchases are not negative. A distance has a row for each, and last its cap. Other convex limits are left out.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits, (self._own, assets) = limits, limits.matrix.shape
        self.distances = limits.distances
        self.purchases = assets * len(self.distances)
        rows, bounds = [np.pad(limits.matrix, ((0, 0), (0, self.purchases)))], [limits.bounds]
        for place, limit in enumerate(self.distances.values(), 1):
            bought = np.eye(assets, assets + self.purchases, place * assets)
            rows += [np.eye(*bought.shape) - bought, 2 * bought.sum(axis=0)]
            bounds += [limit.centre, np.array([limit.radius + 1 - limit.centre.sum()])]
        self.matrix, self.bounds = np.vstack(rows), np.concatenate(bounds)
        self.caps = self._own + (assets + 1) * np.arange(len(self.distances)) + assets  # The row of each.

    def placed(self, weights: Array) -> Array:
        """The weights, and the least purchases that reach them."""
        return np.concatenate([weights, *(np.maximum(weights - each.centre, 0.0) for each in self.distances.values())])

    def lowered(self, prices: Array) -> tuple[Array, dict[int, Array]]:
        """From these rows' prices, those of the limits' rows and convex limits, and the tangents that they are for."""
        convex, tangents, assets = np.zeros(len(self._limits.convex)), {}, self._limits.matrix.shape[1]
        for (number, limit), cap in zip(self.distances.items(), self.caps, strict=True):
            if prices[cap] > 0:
                convex[number] = prices[cap]
                tangents[number] = limit.plane(np.clip(prices[cap - assets : cap] / prices[cap] - 1, -1.0, 1.0))
        return np.append(prices[: self._own], convex), tangents


def linear_excess(domain: Domain, target: Limits, limits: Limits | None = None) -> float | None:
    """How near weights within the ``limits`` come to the rows and distances of ``target``; None if HiGHS gave out.

    That is in the target's own units. Without ``limits``, it is in weights, and at least 0.
    """
    return None if (found := linear_nearest(domain, target, limits)) is None else found[1]


def linear_nearest(domain: Domain, target: Limits, limits: Limits | None = None) -> tuple[Array, float] | None:
    """The weights that have the ``linear_excess``, and that."""
    if seconds_left() <= -1:
        return None
    assets, scaled = len(domain.lower), limits is None
    limits = Limits.join([], assets) if limits is None else limits
    matrix, bounds = np.vstack([target.matrix, limits.matrix]), np.append(target.bounds, limits.bounds)
    lifted = Lifted(Limits([], matrix, bounds, [*target.convex, *limits.convex]))
    rows, bounds, width = lifted.matrix, lifted.bounds, assets + lifted.purchases
    aimed = np.zeros(len(rows), dtype=bool)
    aimed[: len(target.bounds)] = aimed[lifted.caps[: len(target.distances)]] = True
    sizes = np.abs(rows).max(axis=1, initial=0.0)
    sizes[sizes == 0] = np.abs(bounds[sizes == 0]) + 1e-300
    unit = 1.0 if scaled else float(sizes[aimed].max())
    if not scaled:
        sizes[aimed] = unit
    whole = np.append(np.ones(assets), np.zeros(width - assets + 1))
    solved = solve_highs(
        np.eye(1, width + 1, width)[0],
        (
            np.concatenate([domain.lower, np.zeros(width - assets), [0.0 if scaled else -np.inf]]),
            np.append(domain.upper, np.full(width - assets + 1, np.inf)),
        ),
        # Magnified, as the tolerance of HiGHS is no finer than that of the limits.
        100 * np.vstack([np.column_stack([rows / sizes[:, None], -1.0 * aimed]), whole]),
        (np.append(np.full(len(sizes), -np.inf), 100.0), 100 * np.append(bounds / sizes, 1)),
    )
    return None if solved is None else (solved.point[:assets], unit * float(solved.point[-1]))
