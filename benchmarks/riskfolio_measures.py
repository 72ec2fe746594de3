"""The measures that only Riskfolio-Lib also has

Equal budgets on the 20 stocks, level 0.95, and both libraries at their default settings. The target is 30 times faster.
The problems are the last ten years and the whole history.
The excess is how far Riskfolio-Lib's objective lies above rbcp's certified lower bound, as a fraction of it. The
difference is the largest between two weights; Riskfolio-Lib approximates the Gini measures, so those have none.
Where it is stopped at the limit, the ratio is a lower bound.
"""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import rbcp
from benchmarks.harness import Mode, Row, best_time, markets
from benchmarks.harness.evaluator import Task
from benchmarks.harness.isolation import TIME_LIMIT, Isolated, Outcome
from rbcp.support.arrays import Array

RISKFOLIO_NAMES = {
    "tail-gini": "TG",
    "rlvar": "RLVaR",
    "rldar": "RLDaR",
    "central-moment:4": "KT",
    "two-sided-es": "CVRG",
    "two-sided-tail-gini": "TGRG",
    "two-sided-evar": "EVRG",
    "two-sided-rlvar": "RVRG",
}
TARGET = 30


def _riskfolio(task: Task) -> tuple[Array | None, str]:
    import riskfolio

    name = RISKFOLIO_NAMES[task.measure]
    portfolio = riskfolio.Portfolio(returns=pd.DataFrame(task.returns).rename(columns=str), alpha=1 - task.level)
    portfolio.assets_stats(method_kurt="hist" if name == "KT" else None)
    weights = portfolio.rp_optimization(rm=name)
    return (None, "failed") if weights is None else (weights.to_numpy(dtype=float).ravel(), "solved")


def _solve(returns: Array, spelling: str) -> rbcp.Result:
    return rbcp.solve(rbcp.Scenarios(returns=returns), spelling)


def run(mode: Mode) -> Iterator[Row]:
    sizes = mode.pick([(3, 40)], [(20, 1000)], [(20, 2520), (20, 8312)])
    isolated = Isolated(_riskfolio)
    with ExitStack() as stack:
        stack.callback(isolated.stop)
        for size, spelling in itertools.product(sizes, list(RISKFOLIO_NAMES)[: mode.pick(2, None, None)]):
            returns = markets.returns("stocks", *size)
            _solve(returns[:40, :3], spelling)  # Imports are nobody's solve time.
            seconds, result = best_time(partial(_solve, returns, spelling), mode.pick(1, 3, 5), enough=0.5)
            theirs = Outcome("not installed")
            if find_spec("riskfolio") is not None:
                theirs = isolated.run(Task(returns, spelling), mode.limit(10, 2, 5))
            ratio = theirs.seconds / seconds if theirs.seconds and theirs.status in ("solved", TIME_LIMIT) else None
            undecided = ratio is None or (ratio < TARGET and theirs.status == TIME_LIMIT)
            row: Row = {
                "measure": spelling,
                "problem": f"{returns.shape[1]} x {len(returns):,}",
                "rbcp seconds": seconds,
                "gap": result.gap,
                "peer seconds": theirs.seconds,
                "peer status": theirs.status,
                "times faster": ratio,
                "met": "unknown" if undecided else "yes" if ratio >= TARGET else "no",
                "excess": None,
                "difference": None,
            }
            if (weights := theirs.weights) is not None and weights.min() > 0:
                objective = result.measure.risk(-returns @ weights) / np.exp(np.log(weights).mean())
                row["excess"] = objective / result.lower_bound - 1
                row["difference"] = None if "gini" in spelling else float(np.abs(weights - result.weights).max())
            yield row
