"""Scaling in scenarios and in assets

Seconds with default settings, so to a gap of 1e-9, at level 0.95 with Student t shocks. The peers run ES. Beyond their
8,312 days, the stocks are days drawn with replacement. Under the distortion, the means of `paper` are zero.
"""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.harness import Mode, Row, contest, markets, plots
from benchmarks.harness.evaluator import Task

MARKETS = ("paper", "factor", "hedged", "stocks")
MEASURES = ("ES", "EVaR", "sqrt")
RIVALS = ("skfolio", "Riskfolio-Lib")
STOCK_DAYS = 8312


def _sizes(mode: Mode, sweep: str, market: str) -> list[tuple[int, int]]:
    if sweep == "scenarios":
        counts = mode.pick([300], [10**3, 10**4, 10**5], [10**3, 10**4, 10**5, 10**6])
        counts += [10**7] * (mode.exhaustive or (mode.name == "full" and market == "factor"))
        return [(mode.pick(4, 20, 20), count) for count in counts]
    if market == "stocks":
        return [(assets, mode.pick(300, STOCK_DAYS, STOCK_DAYS)) for assets in mode.pick([3], [5, 20], [5, 10, 20])]
    widths = mode.pick([3], [5, 20, 100], [5, 20, 100, 500])
    widths += [2000] * (mode.exhaustive or (mode.name == "full" and market != "paper"))
    return [(assets, mode.pick(300, 5000, 20_000)) for assets in widths]


def run(mode: Mode) -> Iterator[Row]:
    with contest.Contest(mode.limit(2, 0.5, 1.5), own_limit=300 if mode.exhaustive else mode.pick(60, 3, 12)) as race:
        for sweep in ("scenarios", "assets"):
            for market in MARKETS:
                for size in _sizes(mode, sweep, market):
                    returns = markets.returns(market, *size)
                    for measure in MEASURES:
                        if market == "paper" and measure == "sqrt":
                            returns = markets.returns(market, *size, centred=True)
                        rivals = RIVALS if measure == "ES" else ()
                        for row in race.rows(Task(returns, measure), rivals, (sweep, market, measure)):
                            yield {"sweep": sweep, "market": market, "measure": measure} | row


def _lines(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(line=rows["solver"] + ", " + rows["measure"])


def tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    named = _lines(rows).assign(case=lambda frame: frame["market"] + ": " + frame["line"])
    tall, wide = named[named["sweep"] == "scenarios"], named[named["sweep"] == "assets"]
    wide = wide.sort_values("assets", kind="stable")
    length = f"{wide['scenarios'].iloc[0]:,} scenarios, or all the days of the stocks"
    return {
        f"By number of scenarios, {tall['assets'].iloc[0]} assets": contest.by_solver(tall, "scenarios", "case"),
        f"By number of assets; {length}": contest.by_solver(wide, "assets", "case")
        .set_index("case")
        .loc[tall["case"].unique()],
        "All problems": contest.summary(rows),
        "Where a peer was faster than rbcp": contest.losses(
            rows, ["sweep", "market", "measure", "assets", "scenarios"]
        ),
    }


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    return contest.summary(rows)


def plot(rows: pd.DataFrame, figure: Figure) -> None:
    rows = _lines(rows)
    order = [f"rbcp, {measure}" for measure in MEASURES] + [f"{rival}, ES" for rival in RIVALS]
    figure.set_size_inches(11, 6)
    for line, sweep in zip(figure.subplots(2, len(MARKETS), sharey=True), ("scenarios", "assets"), strict=True):
        for axes, market in zip(line, MARKETS, strict=True):
            plots.draw_times(axes, rows[(rows["sweep"] == sweep) & (rows["market"] == market)], sweep, "line", order)
            axes.set_title(market, fontsize=10)
    plots.shared_legend(figure)
