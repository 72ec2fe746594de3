"""A daily backtest

Historical ES parity at 0.95 on the 20 stocks, with a window of 1,260 days, rebalanced daily to the default gap.
The whole history is timed with the start of its processes. skfolio's walk-forward is timed on the last stretch of
those dates against rbcp on the same stretch, each in one process. The targets are a minute, and 60 times.
On most days the tail does not change, and rbcp proves the last portfolio optimal on the new window without a solve.
"""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.markets import stocks

MOST_SECONDS, LEAST_RATIO = 60, 60


def _walk_forward(returns: pd.DataFrame, window: int) -> np.ndarray:
    from skfolio import RiskMeasure
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import RiskBudgeting

    model = RiskBudgeting(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95)
    folds = cross_val_predict(model, returns, cv=WalkForward(train_size=window, test_size=1))
    return np.array([fold.weights for fold in folds])


def _row(run: str, seconds: float, dates: int) -> Row:
    return {"run": run, "dates": dates, "seconds": seconds, "ms a date": 1000 * seconds / dates}


def _certificates(result: rbcp.Backtest) -> Row:
    return {"failed": len(result.failures), "largest gap": result.gaps.max(axis=None)}


def run(mode: Mode) -> Iterator[Row]:
    if find_spec("skfolio") is None:
        yield {"run": "skfolio, which has the data, is not installed"}
        return
    returns, window = stocks().iloc[:, : mode.pick(4, 20, 20)], mode.pick(500, 1260, 1260)
    daily = partial(rbcp.backtest, window=window, rebalance="daily")

    stretch = returns.tail(window + mode.pick(2, 16, 192))
    # Neither is charged for its imports.
    daily(returns=stretch.head(window + 1))
    _walk_forward(stretch.head(window + 1), window)
    theirs, weights = best_time(partial(_walk_forward, stretch, window), 1)
    ours, result = best_time(partial(daily, returns=stretch, workers=1), mode.pick(1, 2, 3))
    fast = "yes" if theirs >= LEAST_RATIO * ours and result.failures.empty else "no"
    yield _row("skfolio, the stretch", theirs, len(weights))
    yield {
        **_row("rbcp, the stretch", ours, len(result.gaps)),
        **_certificates(result),
        "largest difference in a weight": np.abs(result.weights["risk-budgeting"].to_numpy() - weights).max(),
        "times faster": theirs / ours,
        "met": mode.pick(None, fast, fast),
    }

    seconds, result = best_time(partial(daily, returns=returns.tail(window + mode.pick(8, 500, len(returns)))), 1)
    met = "yes" if seconds <= MOST_SECONDS and result.failures.empty else "no"
    name = mode.pick("rbcp, a few days", "rbcp, two years", "rbcp, the whole history")
    yield _row(name, seconds, len(result.gaps)) | _certificates(result) | {"met": mode.pick(None, None, met)}
