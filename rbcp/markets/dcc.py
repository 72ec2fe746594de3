"""The DCC-GARCH model of log returns."""

import numpy as np
import pandas as pd

from rbcp.data.assets import listed
from rbcp.data.stores.local import split
from rbcp.errors import InputError
from rbcp.markets.correlation import fit_correlation
from rbcp.markets.garch import Margin, fit_margin
from rbcp.markets.model import FitError, Model
from rbcp.support.arrays import Array

_LEAST_ROWS = 100
_INTEGRATED = 1 - 1e-4
# The past shocks of the paths that are simulated together take this many numbers.
_PATH_ENTRIES = 1 << 21


class DccGarch(Model):
    """Log returns with a constant mean, GARCH variances, a dynamic correlation and Gaussian shocks.

    ``margins`` is ``"garch"`` for GARCH(1,1), or ``"gjr"`` for GJR-GARCH(1,1), in which a fall raises the
    variance by ``gamma`` more than a rise; ``"gjr-nonnegative"`` keeps ``gamma`` from being negative.
    ``fit`` takes simple returns, as for every model, and needs
    the ``garch`` extra. Scenarios go on from the last row. A fit that fails raises ``FitError``; one
    that is not stationary gives a ``DataWarning``, which ``notes`` keeps.
    """

    def __init__(self, margins: str = "garch") -> None:
        if margins not in ("garch", "gjr", "gjr-nonnegative"):
            raise InputError(f"Unknown margins {margins!r}. Choose 'garch', 'gjr' or 'gjr-nonnegative'.")
        self.margins = margins

    @property
    def parameters(self) -> pd.DataFrame:
        """By asset: ``mean``, ``omega``, ``alpha``, ``gamma``, ``beta``, and the next period's ``variance``."""
        names = self.names
        return pd.DataFrame(self._margins, index=names, columns=list(Margin._fields), copy=True)

    @property
    def a(self) -> float:
        """The weight of the latest shocks in the correlation."""
        self._require_fit()
        return self._correlation.a

    @property
    def b(self) -> float:
        """The weight of the previous period in the correlation."""
        self._require_fit()
        return self._correlation.b

    def _fit(self, returns: Array, names: pd.Index) -> None:
        if len(returns) < _LEAST_ROWS:
            raise FitError(
                f"DccGarch needs at least {_LEAST_ROWS} rows of returns, and does well from about 1,000, but there "
                f"are {len(returns)}. Use a longer history, or the Gaussian or Historical model."
            )
        if (ruined := (returns <= -1).any(axis=0)).any():
            raise FitError(
                f"A return of {listed(names[ruined])} is -100% or less, and so has no logarithm. "
                "If the returns are in per cent, divide them by 100."
            )
        fits = [
            self._fit_margin(np.log1p(column), listed([name])) for column, name in zip(returns.T, names, strict=True)
        ]
        self._correlation = fit_correlation(np.column_stack([shocks for _, shocks in fits]))
        self._margins = np.array([margin for margin, _ in fits])
        integrated = [margin.alpha + margin.gamma / 2 + margin.beta >= _INTEGRATED for margin, _ in fits]
        parts = [f"the variance of {listed(names[integrated])}"] if any(integrated) else []
        parts += ["the correlation"] if self._correlation.a + self._correlation.b >= _INTEGRATED else []
        note = (
            f"The DCC-GARCH fit is not stationary: {' and '.join(parts)} would never revert to a mean. Scenarios "
            "over a few periods are usable, but not over many. A break in the history is the usual cause."
        )
        self.notes = (note,) if parts else ()

    def _fit_margin(self, log_returns: Array, name: str) -> tuple[Margin, Array]:
        margin, shocks = fit_margin(log_returns, self.margins != "garch", name)
        if margin.gamma < 0 and self.margins == "gjr-nonnegative":
            # The peak is outside the bound, so the best within it is on it, at gamma = 0.
            return fit_margin(log_returns, False, name)
        return margin, shocks

    def _draw(self, rows: int, generator: np.random.Generator, horizon: int = 1) -> Array:
        parts = split(rows, max(_PATH_ENTRIES // (horizon * len(self._margins)), 1))
        return np.concatenate([self._paths(part.stop - part.start, generator, horizon) for part in parts])

    def _paths(self, rows: int, generator: np.random.Generator, horizon: int) -> Array:
        mean, omega, alpha, gamma, beta, variance = self._margins.T
        a, b, target, common = self._correlation
        past = np.empty((rows, horizon, len(mean)))
        total, diagonal = np.zeros((rows, len(mean))), common.diagonal()
        for step in range(horizon):
            # A path's Q is a matrix common to all paths, plus a b^k z z' for each of its own past shocks. A sum of
            # independent draws with these covariances has the covariance Q, and needs no factorisation by path.
            draws = generator.standard_normal(total.shape) @ np.linalg.cholesky(common).T
            loadings = generator.standard_normal((rows, 1, step)) * np.sqrt(a * b ** np.arange(step)[::-1])
            draws += (loadings @ past[:, :step])[:, 0]
            past[:, step] = standardised = draws / np.sqrt(diagonal)
            shocks = np.sqrt(variance) * standardised
            total += mean + shocks
            variance = omega + (alpha + gamma * (shocks < 0)) * shocks**2 + beta * variance
            common = (1 - a - b) * target + b * common
            diagonal = (1 - a - b) * target.diagonal() + a * standardised**2 + b * diagonal
        return np.expm1(total)

    def __repr__(self) -> str:
        return f"DccGarch(margins={self.margins!r})"
