"""One asset's GARCH(1,1) or GJR-GARCH(1,1) variance, fitted by the arch package."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbcp.errors import require
from rbcp.markets.model import FitError
from rbcp.support.arrays import Array

# Values of alpha and beta to start from. The likelihood often has one peak of long memory and one of short.
_LONG_MEMORY = ((0.005, 0.99), (0.02, 0.97), (0.05, 0.93), (0.1, 0.88))
_SHORT_MEMORY = ((0.01, 0.5), (0.05, 0.8), (0.1, 0.5), (0.2, 0.7), (0.3, 0.2))


class Margin(NamedTuple):
    """``variance' = omega + (alpha + gamma * (shock < 0)) * shock ** 2 + beta * variance``; it holds the next one."""

    mean: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    variance: float


def fit_margin(log_returns: Array, asymmetric: bool, name: str) -> tuple[Margin, Array]:
    """The parameters of greatest Gaussian likelihood, and the standardised shocks."""
    arch = require("arch", "garch", "DccGarch")
    if not np.ptp(log_returns):
        raise FitError(f"The returns of {name} are constant, so they have no variance to model. Drop the asset.")
    # The optimiser's steps and tolerances are absolute: on daily returns as they are, it would stop at its start.
    scale = float(log_returns.std())
    scaled = log_returns / scale
    model = arch.arch_model(scaled, mean="Constant", p=1, o=int(asymmetric), q=1, rescale=False)
    constant_variance = -len(scaled) / 2 * (1 + math.log(2 * math.pi))
    backcast = float(model.volatility.backcast(scaled - scaled.mean()))
    for refine in (True, False):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            start = _refined_start(scaled, backcast, asymmetric) if refine else None
            fit = model.fit(disp="off", show_warning=False, starting_values=start)
        # It can report success from a point that is worse than no dynamics at all.
        if not fit.convergence_flag and fit.loglikelihood >= constant_variance - 1e-3:
            break
    else:
        raise FitError(
            f"The GARCH fit of {name} failed (the optimiser said: "
            f"{fit.optimization_result.message}). Look for stale prices or bad outliers, use a longer history, "
            "or use the Historical model."
        )
    mean, omega, alpha, *leverage, beta = fit.optimization_result.x.tolist()
    # The optimiser keeps its constraints only to a tolerance, and a variance must not turn negative.
    alpha, beta = max(alpha, 0.0), max(beta, 0.0)
    gamma = max(leverage[0], -alpha) if asymmetric else 0.0
    shocks, volatilities = scaled - mean, np.asarray(fit.conditional_volatility)
    variance = omega + (alpha + gamma * (shocks[-1] < 0)) * shocks[-1] ** 2 + beta * volatilities[-1] ** 2
    return Margin(mean * scale, omega * scale**2, alpha, gamma, beta, variance * scale**2), shocks / volatilities


def _refined_start(returns: Array, backcast: float, asymmetric: bool) -> Array:
    """Starting values close to the optimum. arch takes finite differences, which makes each of its steps slow."""
    from scipy.optimize import minimize
    from scipy.signal import lfilter

    # With one alpha for rises and one for falls, every constraint but stationarity is a bound.
    sides = 2 if asymmetric else 1
    persistence = np.array([0.0, 0.0, *[1 / sides] * sides, 1.0])

    def objective(point: Array) -> tuple[float, Array]:
        shocks, beta = returns - point[0], point[-1]
        earlier = shocks[:-1]
        signed = np.array([np.maximum(earlier, 0.0), np.minimum(earlier, 0.0)] if asymmetric else [earlier])
        inputs = np.concatenate([[backcast * (persistence @ point)], point[2:-1] @ signed**2])
        variances = lfilter([1.0], [1.0, -beta], point[1] + inputs)
        ratios = shocks**2 / variances
        # The slope by each input, from the same recursion run backwards.
        slopes = lfilter([1.0], [1.0, -beta], ((1 - ratios) / variances)[::-1])[::-1]
        by_mean = -2 * (np.sum(shocks / variances) + point[2:-1] @ signed @ slopes[1:])
        gradient = np.array([by_mean, slopes.sum(), *(signed**2 @ slopes[1:]), variances[:-1] @ slopes[1:]])
        gradient += backcast * slopes[0] * persistence
        return float(np.mean(np.log(variances) + ratios)), gradient / len(returns)

    def climb(grid: Sequence[tuple[float, float]]) -> tuple[float, Array]:
        starts = [np.array([returns.mean(), 1 - alpha - beta, *[alpha] * sides, beta]) for alpha, beta in grid]
        start = min(starts, key=lambda point: objective(point)[0])
        best = minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=stationary, tol=1e-10)
        return (best.fun, best.x) if best.success else (math.inf, start)

    bounds = [(None, None), (2e-8, 9.0), *[(0.0, 1.0)] * (sides + 1)]
    stationary = {"type": "ineq", "fun": lambda point: 1 - persistence @ point, "jac": lambda _: -persistence}
    _, point = min(climb(_LONG_MEMORY), climb(_SHORT_MEMORY), key=lambda peak: peak[0])
    point[2:] /= max(persistence @ point + 1e-12, 1.0)
    if asymmetric:
        point[3] -= point[2]
    return point
