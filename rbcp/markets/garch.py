"""One asset's GARCH(1,1) or GJR-GARCH(1,1) variance, fitted by the arch package."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from rbcp.arrays import Array
from rbcp.errors import require
from rbcp.markets.model import FitError

# Values of alpha and beta to start from. The optimiser nearly always succeeds from the first.
_STARTS = ((0.08, 0.88), (0.02, 0.97), (0.2, 0.5), (0.01, 0.01))


class Margin(NamedTuple):
    """``variance' = omega + (alpha + gamma * (shock < 0)) * shock ** 2 + beta * variance``; ``variance`` is the next."""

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
    for alpha, beta in _STARTS:
        start = [scaled.mean(), 1 - alpha - beta, *([alpha / 2, alpha] if asymmetric else [alpha]), beta]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            fit = model.fit(disp="off", show_warning=False, starting_values=np.array(start))
        # It can report success from a point that is worse than no dynamics at all.
        if not fit.convergence_flag and fit.loglikelihood >= constant_variance - 1e-3:
            break
    else:
        raise FitError(
            f"The GARCH fit of {name} failed from {len(_STARTS)} starts (the optimiser said: "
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
