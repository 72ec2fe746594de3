"""The paper's eight strategies

Section 6 of *Risk Budgeting Portfolios from Simulations*, run on the 20 stocks and rebalanced monthly: a window of
1,260 days, and ES at 0.95 on 1,000 scenarios of five days. There are no costs. The p-value is that of Ledoit and Wolf's
test against equal weights. The stocks were picked among those that lasted, which flatters every strategy.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.markets import stocks

ON_REQUEST = True
STRATEGIES = ("msr", "mmv", "gmv", "ew", "sdrp", "grp", "rpa", "rpb")
PERCENTAGES = {
    "return": "return %",
    "volatility": "volatility %",
    "value_at_risk": "VaR %",
    "expected_shortfall": "ES %",
    "max_drawdown": "drawdown %",
    "turnover": "turnover %",
}


def run(mode: Mode) -> Iterator[Row]:
    if missing := [name for name in ("skfolio", "arch") if find_spec(name) is None]:
        yield {"table": "Time", "status": f"{missing[0]} is not installed"}
        return
    returns, window = stocks().iloc[:, : mode.pick(3, 20, 20)], mode.pick(500, 1260, 1260)
    returns = returns.tail(window + mode.pick(15, 100, len(returns)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rbcp.DataWarning)  # The table counts them.
        seconds, result = best_time(partial(rbcp.backtest, STRATEGIES, returns=returns, window=window), 1)

    first, last = result.returns.index[[0, -1]]
    dates = len(result.gaps)
    yield {"table": "Time", "history": f"{first:%Y-%m-%d} to {last:%Y-%m-%d}", "dates": dates, "seconds": seconds}
    p_values = result.sharpe_test("ew")["p_value"]
    warned = result.warnings.groupby("strategy")["date"].nunique()
    for strategy, row in result.statistics().iterrows():
        yield {
            "table": "The whole period",
            "strategy": strategy,
            **{heading: 100 * row[name] for name, heading in PERCENTAGES.items()},
            "Sharpe": row["sharpe"],
            "p-value": p_values.get(strategy),
            "Gini": row["gini"],
            "failed": int(row["failures"]),
            "warned": int(warned.get(strategy, 0)),
        }
    for year, row in result.statistics("year")["sharpe"].unstack().iterrows():
        yield {"table": "Sharpe ratios by year", "year": str(year), **row[list(STRATEGIES)].round(2).to_dict()}


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    parts = rows.groupby("table", sort=False)
    return {str(name): part.drop(columns="table").dropna(axis=1, how="all") for name, part in parts}
