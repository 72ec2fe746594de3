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


def ragged_prices(seed, rows=150):
    """Six assets with a late listing, a delisting, a bankruptcy, halts of any length and two markets' holidays."""
    generator, prices = np.random.default_rng(seed), daily_prices(rows, 6, seed)
    prices.iloc[: generator.integers(5, 60), 0] = np.nan
    prices.iloc[generator.integers(60, rows) :, 1] = np.nan
    prices.iloc[generator.integers(90, rows) :, 2] = 0.0
    for _ in range(5):
        start = generator.integers(25, rows)
        prices.iloc[start : start + generator.integers(1, 14), generator.integers(3, 5)] = np.nan
    for market in ([0, 1, 3], [4, 5]):
        prices.iloc[generator.integers(2, rows, 10), market] = np.nan
    return prices.dropna(how="all")


def stocks_and_coin(rows=500):
    """An outer join of two stocks and a coin that trades at weekends too."""
    returns = np.random.default_rng(0).normal(0, [0.01, 0.01, 0.04], (rows, 3))
    prices = 100 * (1 + pd.DataFrame(returns, pd.date_range("2019", periods=rows), ["A", "B", "coin"])).cumprod()
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = np.nan
    return prices
