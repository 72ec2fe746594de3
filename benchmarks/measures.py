"""Every measure that skfolio has

Equal budgets, level 0.95, and both libraries at their default settings, on 2,520 days of the 20 stocks and on
`hedged` 50 x 1,000; Gini's difference gets 250 rows. In the full results, the excess is how far skfolio's objective
lies above rbcp's certified lower bound, and the difference is the largest between two weights.
"""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import Isolated, Outcome, attempt, warm_up
from benchmarks.harness.tables import formatted
from rbcp.risk.spelling import parse_measure
from rbcp.support.arrays import Array

SKFOLIO_NAMES = {
    "es": "CVAR",
    "evar": "EVAR",
    "worst": "WORST_REALIZATION",
    "volatility": "STANDARD_DEVIATION",
    "mad": "MEAN_ABSOLUTE_DEVIATION",
    "semi-deviation": "SEMI_DEVIATION",
    "lpm": "FIRST_LOWER_PARTIAL_MOMENT",
    "cdar": "CDAR",
    "edar": "EDAR",
    "max-drawdown": "MAX_DRAWDOWN",
    "average-drawdown": "AVERAGE_DRAWDOWN",
    "ulcer": "ULCER_INDEX",
    "gini": "GINI_MEAN_DIFFERENCE",
}
# skfolio's programme for Gini's difference has a row for each pair of scenarios.
GINI_ROWS = 250


def _skfolio(task: Task) -> tuple[Array | None, str]:
    from skfolio import RiskMeasure
    from skfolio.optimization import RiskBudgeting

    return RiskBudgeting(RiskMeasure[SKFOLIO_NAMES[task.measure]]).fit(task.returns).weights_, "solved"


def _solve(returns: Array, measure: rbcp.RiskMeasure) -> rbcp.Result:
    return rbcp.solve(rbcp.Scenarios(returns=returns), measure)


def _row(market: str, returns: Array, spelling: str, theirs: Outcome, repeats: int) -> Row:
    measure = parse_measure(spelling)
    _solve(returns[:40, :3], measure)  # Imports are nobody's solve time.
    seconds, result = best_time(partial(_solve, returns, measure), repeats, enough=0.3)
    weights = theirs.weights if theirs.weights is not None and theirs.weights.min() > 0 else None
    row: Row = {
        "measure": spelling,
        "problem": f"{market}, {returns.shape[1]} x {len(returns):,}",
        "rbcp seconds": seconds,
        "gap": result.gap,
        "skfolio seconds": theirs.seconds,
        "skfolio status": theirs.status,
        "times faster": None,
        "excess": None,
        "difference": None,
    }
    if weights is not None and theirs.seconds is not None:
        row["times faster"] = theirs.seconds / seconds
        row["excess"] = measure.risk(-returns @ weights) / np.exp(np.log(weights).mean()) / result.lower_bound - 1
        row["difference"] = float(np.abs(weights - result.weights).max())
    return row


def run(mode: Mode) -> Iterator[Row]:
    problems = mode.pick([("stocks", 3, 40)], [("stocks", 20, 200)], [("stocks", 20, 2520), ("hedged", 50, 1000)])
    isolated = Isolated(_skfolio)
    with warnings.catch_warnings(), ExitStack() as stack:
        stack.callback(isolated.stop)
        warnings.simplefilter("ignore")
        for market, assets, rows in problems:
            for spelling in SKFOLIO_NAMES:
                returns = markets.returns(market, assets, min(rows, GINI_ROWS) if spelling == "gini" else rows)
                task = Task(returns, spelling, 0.95)
                if find_spec("skfolio") is None:
                    theirs = Outcome("not installed")
                elif mode.name != "full":  # These sizes need no time limit.
                    if mode.name == "quick":
                        warm_up(_skfolio, spelling)
                    theirs = attempt(_skfolio, task)
                else:
                    theirs = isolated.run(task, mode.limit(5, 5, 8))
                yield _row(market, returns, spelling, theirs, mode.pick(1, 3, 5))


def headline(rows: pd.DataFrame) -> pd.DataFrame:
    """How many times faster, by measure and market."""
    cells = (
        rows["times faster"].map(formatted).where(rows["times faster"].notna(), "skfolio: " + rows["skfolio status"])
    )
    named = rows.assign(cell=cells, market="times faster on " + rows["problem"].str.partition(",")[0])
    return named.pivot_table("cell", "measure", "market", aggfunc="first", sort=False)
