"""Bounds that bind

ES at 0.95 on the `factor` market, with a floor and a cap on every weight. They are the 10% and 90% quantiles of the
unconstrained weights, so about a fifth of the assets end at one. skfolio solves the same constrained programme. The
targets are 100 times its speed at 100 x 5,000, and at most 3 times the unconstrained time at a million scenarios.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.markets import returns
from benchmarks.harness.peers import PEERS
from rbcp.support.arrays import Array


def run(mode: Mode) -> Iterator[Row]:
    assets = mode.pick(tiny=8, quick=50, full=100)
    yield _row(returns("factor", assets, mode.pick(tiny=600, quick=2_000, full=5_000)), mode, peer=True)
    yield _row(returns("factor", assets, mode.pick(tiny=2_000, quick=100_000, full=1_000_000)), mode, peer=False)


def _solve(values: Array, *constraints: rbcp.WeightBounds) -> rbcp.Result:
    return rbcp.solve(rbcp.Scenarios(returns=values), rbcp.ExpectedShortfall(0.95), constraints=constraints)


def _row(values: Array, mode: Mode, *, peer: bool) -> Row:
    repeats = mode.pick(1, 3, 5)
    free_seconds, free = best_time(partial(_solve, values), repeats=repeats)
    lower, upper = np.quantile(free.weights, [0.1, 0.9]).tolist()
    seconds, result = best_time(partial(_solve, values, rbcp.WeightBounds(lower, upper)), repeats=repeats)
    row: Row = {
        "problem": f"{values.shape[1]} x {len(values):,}",
        "bounds that bind": len(result.multipliers),
        "gap": result.gap,
        "seconds": seconds,
        "times the unconstrained": seconds / free_seconds,
        "skfolio seconds": None,
        "times faster than skfolio": None,
        "largest difference in weight": None,
    }
    if peer and not PEERS["skfolio"].installed:
        row["skfolio seconds"] = "not installed"
    elif peer:
        from skfolio import RiskMeasure
        from skfolio.optimization import RiskBudgeting

        model = RiskBudgeting(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95, min_weights=lower, max_weights=upper)
        theirs, fitted = best_time(partial(model.fit, values), repeats=mode.pick(1, 1, 2))
        row["skfolio seconds"], row["times faster than skfolio"] = theirs, theirs / seconds
        row["largest difference in weight"] = float(np.abs(fitted.weights_ - result.weights.to_numpy()).max())
    return row
