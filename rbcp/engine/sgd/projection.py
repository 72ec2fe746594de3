"""The way back to the budget constraint."""

import numpy as np

from rbcp.support.arrays import Array


def project(target: Array, budgets: Array, floor: float, metric: Array | float) -> Array:
    """The ``u`` with ``budgets @ log(u) >= floor`` that has the least ``sum(metric * (u - target) ** 2)``.

    For a multiplier ``m`` each entry is the positive root of ``u * (u - target) = m * budgets / metric``, which
    leaves one equation. It is concave in ``m``, so Newton's method rises to its root from below.
    """
    pulls = budgets / metric

    def roots(multiplier: float) -> Array:
        larger = (np.abs(target) + np.sqrt(target**2 + 4 * multiplier * pulls)) / 2
        return np.where(target > 0, larger, multiplier * pulls / larger)

    multiplier, nearest = 0.0, target
    if target.min() <= 0:
        multiplier, nearest = 1.0, roots(1.0)
        while budgets @ np.log(nearest) > floor and multiplier > 1e-200:
            multiplier *= 1e-4
            nearest = roots(multiplier)
    for _ in range(100):
        shortfall = floor - float(budgets @ np.log(nearest))
        if not shortfall > 1e-13:
            break
        multiplier += shortfall / float(budgets @ (pulls / (nearest * (2 * nearest - target))))
        nearest = roots(multiplier)
    return nearest
