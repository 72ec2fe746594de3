"""The returns that topics share."""

from functools import cache, lru_cache

import numpy as np
import pandas as pd

from rbcp.markets import benchmark
from rbcp.support.arrays import Array

_MOST_CACHED_ENTRIES = 100_000_000


def returns(
    name: str, assets: int, rows: int, shocks: str = "student-t", *, centred: bool = False, seed: int = 1
) -> Array:
    """Read-only returns of ``paper``, ``factor``, ``hedged`` or ``stocks``, the same on every call.

    The stocks have 20 columns and 8,312 days. Fewer rows are the latest days; more are days drawn with replacement.
    """
    make = _returns if assets * rows <= _MOST_CACHED_ENTRIES else _returns.__wrapped__
    return make(name, assets, rows, shocks, centred, seed)


@lru_cache(maxsize=6)
def _returns(name: str, assets: int, rows: int, shocks: str, centred: bool, seed: int) -> Array:
    if name == "stocks":
        days = np.ascontiguousarray(stocks().to_numpy()[:, :assets])
        values = days[-rows:] if rows <= len(days) else days[np.random.default_rng(seed).integers(len(days), size=rows)]
    else:
        values = benchmark(name, assets, shocks, centred=centred).sample(rows, seed=seed)._matrix.store.values
    values.flags.writeable = False
    return values


@cache
def stocks() -> pd.DataFrame:
    """Daily returns of 20 stocks from 1990 to 2022, which ship with skfolio."""
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset().pct_change().dropna()
