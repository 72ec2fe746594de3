"""Engle's dynamic conditional correlation: ``Q' = (1 - a - b) * target + a * z z' + b * Q``, from ``Q = target``."""

import math
from typing import NamedTuple

import numpy as np

from rbcp.markets.model import FitError
from rbcp.support.arrays import Array
from rbcp.support.linalg import gram

_STARTS = ((0.004, 0.985), (0.015, 0.93), (0.03, 0.6))
_LEAST_DECAY = 1e-5


class Correlation(NamedTuple):
    """The parameters, the second moments of the shocks, and the ``Q`` of the next period."""

    a: float
    b: float
    target: Array
    state: Array


def deviance(shocks: Array, target: Array, a: float, b: float) -> tuple[float, Array]:
    """The sum of ``log det R + z' R^-1 z`` over time, with ``R`` the correlation of ``Q``; and the next ``Q``."""
    assets = len(target)
    size = min(max((1 << 20) // assets**2, 2), 32)
    # The recursion over a stretch of periods is one matrix product. Its columns weigh the target, the state
    # at the beginning of the stretch, and each period's z z'.
    lags = np.arange(size + 1)[:, None] - np.arange(size) - 1
    powers = b ** np.arange(size + 1)
    recent = np.where(lags >= 0, a * powers[lags], 0.0)
    weights = np.column_stack([1 - powers - recent.sum(axis=1), powers, recent])
    # A border of one more row makes the factorisation solve for z as well.
    padded = np.pad(shocks, ((0, 0), (0, 1)))
    terms = np.zeros((size + 2, assets + 1, assets + 1))
    terms[:2, :-1, :-1] = target
    total = 0.0
    for begun in range(0, len(shocks), size):
        stretch = padded[begun : begun + size]
        count = len(stretch)
        np.einsum("ti,tj->tij", stretch, stretch, out=terms[2 : count + 2])
        states = weights[: count + 1, : count + 2] @ terms[: count + 2].reshape(count + 2, -1)
        states = states.reshape(count + 1, assets + 1, assets + 1)
        terms[1], bordered = states[-1], states[:-1]
        deviations = np.sqrt(np.einsum("tii->ti", bordered)[:, :-1])
        bordered[:, -1, :-1] = stretch[:, :-1] * deviations
        bordered[:, -1, -1] = 1e100
        factors = np.linalg.cholesky(bordered)
        total += 2 * np.log(np.einsum("tii->ti", factors)[:, :-1] / deviations).sum()
        total += np.sum(factors[:, -1, :-1] ** 2)
    return float(total), terms[1, :-1, :-1].copy()


def fit_correlation(shocks: Array) -> Correlation:
    """The ``a`` and ``b`` of greatest Gaussian likelihood, given the standardised shocks."""
    from scipy.optimize import minimize

    target = gram(shocks) / len(shocks)
    if len(target) == 1:
        return Correlation(0.0, 0.0, target, target)
    if np.linalg.eigvalsh(target)[0] < 1e-8:
        raise FitError(
            "The assets' shocks are linearly dependent, so their correlation has no likelihood. "
            "Drop an asset that repeats others, or use more rows than assets."
        )

    # These coordinates turn a + b < 1 into a box, and straighten the likelihood's long, bent valley.
    def parameters(point: Array) -> tuple[float, float]:
        decay = math.exp(point[1])
        reaction = point[0] * math.sqrt(decay) / 30
        a = (1 - decay) * reaction / (1 + reaction)
        return a, 1 - decay - a

    def coordinates(a: float, b: float) -> Array:
        return np.array([30 * a / b / math.sqrt(1 - a - b), math.log(1 - a - b)])

    def objective(point: Array) -> float:
        return deviance(shocks, target, *parameters(point))[0] / shocks.size * 1000

    try:
        start = min((coordinates(a, b) for a, b in _STARTS), key=objective)
        bounds = [(0.0, 1e4), (math.log(_LEAST_DECAY), math.log(0.99))]
        # The tolerance is a fiftieth of a unit of deviance, where one standard error is a whole unit.
        options = {"ftol": 0.02 / shocks.size * 1000, "eps": 1e-5}
        best = minimize(objective, start, method="SLSQP", bounds=bounds, options=options)
    except np.linalg.LinAlgError as exc:
        raise FitError("The fit of the correlation met a singular matrix. Drop an asset that repeats others.") from exc
    if not best.success:
        raise FitError(f"The fit of the correlation failed (the optimiser said: {best.message}). Use more rows.")
    # Where the correlation does not react to shocks, b has no effect and is reported as 0.
    a, b = parameters(best.x) if best.x[0] > 1e-8 else (0.0, 0.0)
    return Correlation(a, b, target, deviance(shocks, target, a, b)[1])
