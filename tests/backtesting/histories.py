"""Made-up histories for the tests of backtests."""

import numpy as np
import pandas as pd


def daily_returns(rows=400, assets=4, seed=0):
    """One factor, unequal volatilities and means, on business days from 2018."""
    generator = np.random.default_rng(seed)
    shocks = 0.6 * generator.standard_normal((rows, 1)) + 0.8 * generator.standard_normal((rows, assets))
    values = shocks * np.linspace(0.006, 0.02, assets) + np.linspace(0.0003, 0.0012, assets)
    return pd.DataFrame(values, pd.bdate_range("2018-01-02", periods=rows), list("ABCDEFGHIJ"[:assets]))


def daily_prices(rows=400, assets=4, seed=0):
    return 100 * (1 + daily_returns(rows, assets, seed)).cumprod()


def dated(rows, names="AB"):
    """A few rows to work through by hand."""
    return pd.DataFrame(rows, pd.bdate_range("2021-03-01", periods=len(rows)), list(names), dtype=float)
