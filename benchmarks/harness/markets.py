"""The returns that topics share."""

from functools import cache, lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rbcp.markets import benchmark
from rbcp.support.arrays import Array

_MOST_CACHED_ENTRIES = 100_000_000
_MOST_DENSE_ASSETS = 5000


def _correlated(assets: int, rows: int, correlation: float, generator: np.random.Generator) -> Array:
    common, own = generator.standard_normal((rows, 1)), generator.standard_normal((rows, assets))
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


def _credit(assets: int, rows: int, generator: np.random.Generator) -> Array:
    """Loans that lose 0.6 on a default, and earn a spread of 0.72 times its probability."""
    chances = generator.uniform(0.002, 0.05, assets)
    return 0.72 * chances - 0.6 * (_correlated(assets, rows, 0.2, generator) < ndtri(chances))


def _options(assets: int, rows: int, generator: np.random.Generator) -> Array:
    """On each lognormal price: the stock, a call, a put, and a sold put further out, all held to expiry.

    Whoever buys an option pays a tenth above its mean payoff, and the seller gets a tenth below it.
    """
    count = -(-assets // 4)
    deviations = generator.uniform(0.05, 0.15, count)
    prices = np.exp(deviations * _correlated(count, rows, 0.4, generator) - deviations**2 / 2)
    call, put, sold = (np.maximum(payoff, 0.0) for payoff in (prices - 1, 1 - prices, 0.9 - prices))
    legs = [prices - 1, call - 1.1 * call.mean(axis=0), put - 1.1 * put.mean(axis=0), 0.9 * sold.mean(axis=0) - sold]
    return np.ascontiguousarray(np.stack(legs, axis=2).reshape(rows, -1)[:, :assets])


def _catastrophe(assets: int, rows: int, generator: np.random.Generator) -> Array:
    """Independent policies that earn 0.02, and with probability 0.03 pay a claim with a Pareto tail of index 1.8."""
    values, struck = np.full((rows, assets), 0.02), generator.random((rows, assets)) < 0.03
    values[struck] -= generator.pareto(1.8, np.count_nonzero(struck))
    return values


def _wide_factor(assets: int, rows: int, generator: np.random.Generator) -> Array:
    """The law of ``factor``, drawn through its factors where its covariance would take gigabytes."""
    loadings = np.vstack([generator.uniform(0.5, 1.5, assets), generator.normal(0.0, 0.4, (4, assets))])
    shocks = generator.standard_normal((rows, 5)) @ loadings
    shocks += generator.standard_normal((rows, assets)) * generator.uniform(0.5, 2.0, assets)
    return 3e-4 + 0.01 * shocks * np.sqrt(5 / generator.chisquare(5, (rows, 1)))


# Laws that are not elliptical, which is where scenarios matter.
LAWS = {"credit": _credit, "options": _options, "catastrophe": _catastrophe}


def returns(
    name: str, assets: int, rows: int, shocks: str = "student-t", *, centred: bool = False, seed: int = 1
) -> Array:
    """Read-only returns of ``paper``, ``factor``, ``hedged``, ``stocks`` or one of ``LAWS``; always the same.

    The stocks have 20 columns and 8,312 days. Fewer rows are the latest days; more are days drawn with replacement.
    """
    make = _returns if assets * rows <= _MOST_CACHED_ENTRIES else _returns.__wrapped__
    return make(name, assets, rows, shocks, centred, seed)


@lru_cache(maxsize=6)
def _returns(name: str, assets: int, rows: int, shocks: str, centred: bool, seed: int) -> Array:
    if name == "stocks":
        days = np.ascontiguousarray(stocks().to_numpy()[:, :assets])
        values = days[-rows:] if rows <= len(days) else days[np.random.default_rng(seed).integers(len(days), size=rows)]
    elif name in LAWS or (name == "factor" and assets > _MOST_DENSE_ASSETS):
        values = LAWS.get(name, _wide_factor)(assets, rows, np.random.default_rng(seed))
    else:
        values = benchmark(name, assets, shocks, centred=centred).sample(rows, seed=seed)._matrix.store.values
    values.flags.writeable = False
    return values


@cache
def stocks() -> pd.DataFrame:
    """Daily returns of 20 stocks from 1990 to 2022, which ship with skfolio."""
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset().pct_change().dropna()
