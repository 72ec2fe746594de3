"""The level of Expected Shortfall

Table 5 and Figure 11 of the simulations paper: its three simulated strategies at eight levels, beside the five others.
The first 11 of the stocks stand in for its 11 indices, over its years, 2006 to 2020, rebalanced monthly. The window is
1,260 days, and all levels share a date's 1,000 scenarios of five days. As in the paper, `rpb` has no negative GJR
coefficient, and the Sharpe ratio is the yearly return over the volatility. VaR and ES are daily, at 0.95.
"""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rbcp
from benchmarks.harness import Mode, Row
from benchmarks.harness.markets import stocks
from rbcp.markets import MODELS
from rbcp.results.figures import style_axes

OTHERS = ("sdrp", "msr", "gmv", "mmv", "ew")
SIMULATED = {"grp": "gaussian", "rpa": "dcc-garch", "rpb": "dcc-gjr-garch-nonnegative"}
LEVELS = (80, 85, 90, 95, 96, 97, 98, 99)
PERCENTAGES = {
    "volatility": "volatility %",
    "return": "return %",
    "value_at_risk": "VaR %",
    "expected_shortfall": "ES %",
    "max_drawdown": "drawdown %",
}
EDGES = np.linspace(-5, 5, 41)


def run(mode: Mode) -> Iterator[Row]:
    if missing := [name for name in ("skfolio", "arch") if find_spec(name) is None]:
        yield {"status": f"{missing[0]} is not installed"}
        return
    window, history = mode.pick(300, 1260, 1260), stocks().iloc[:, : mode.pick(2, 11, 11)].loc[:"2020-12-30"]
    history = history.tail(window + mode.pick(15, 100, len(history.loc["2006-02-24":])))
    drawn: dict[tuple[str, pd.Timestamp], rbcp.Scenarios] = {}

    def parity(model: str, level: int, past: pd.DataFrame) -> rbcp.Result:
        date = past.index[-1]
        if (model, date) not in drawn:
            drawn[model, date] = MODELS[model]().fit(past).sample(1000, horizon=5, seed=date.toordinal())
        return rbcp.solve(drawn[model, date], rbcp.ExpectedShortfall(level / 100))

    strategies = {name: name for name in OTHERS} | {
        f"{name}{level}": partial(parity, model, level)
        for name, model in SIMULATED.items()
        for level in mode.pick(LEVELS[:1], LEVELS, LEVELS)
    }
    result = rbcp.backtest(strategies, returns=history, window=window)
    for strategy, row in result.statistics().iterrows():
        counts = np.histogram(np.clip(100 * result.returns[strategy], EDGES[0], EDGES[-1]), EDGES)[0]
        yield {
            "strategy": strategy,
            **{heading: 100 * row[name] for name, heading in PERCENTAGES.items()},
            "Sharpe": row["return"] / row["volatility"],
            "failed": int(row["failures"]),
            "histogram": " ".join(map(str, counts)),
        }


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"": rows.drop(columns="histogram", errors="ignore")}


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    if "histogram" not in rows:
        return
    figure.set_size_inches(9, 6.5)
    family = rows["strategy"].str[:3].where(~rows["strategy"].isin(OTHERS), "others")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (_, part) in zip(grid.ravel(), rows.groupby(family, sort=False), strict=True):
        for strategy, counts in zip(part["strategy"], part["histogram"], strict=True):
            axes.stairs(np.array(counts.split(), dtype=int), EDGES, label=strategy)
        style_axes(axes).legend(frameon=False, fontsize=8)
    figure.supxlabel("daily return, % (the end bins take all beyond)", fontsize=10)
    figure.supylabel("days", fontsize=10)
