"""Budgets by group and factor, and a turnover cap

ES at 0.95 on the `factor` market, beside the same programme in CVXPY with Clarabel. There are five groups, and the
loadings are the three leading principal components. The turnover is capped at half of what the unconstrained portfolio
would take from random holdings. The time of `bounds` is that of rbcp with every weight within 20% of equal.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.markets import returns
from rbcp.support.arrays import Array


def run(mode: Mode) -> Iterator[Row]:
    values = returns("factor", mode.pick(tiny=10, quick=50, full=100), mode.pick(tiny=400, quick=1_500, full=5_000))
    assets = values.shape[1]
    loadings = np.linalg.svd(values, full_matrices=False)[2][:3].T
    loadings *= np.sign(loadings.sum(axis=0))
    members = np.arange(assets) % 5 == np.arange(5)[:, None]
    groups, factors = dict(enumerate(map(np.flatnonzero, members))), rbcp.FactorBudgets(None, loadings)
    turnover = _turnover(values)
    problems: dict[str, tuple[Array, dict[str, Any]]] = {
        "groups, shared equally": (np.eye(assets), {"budgets": rbcp.GroupBudgets(None, groups)}),
        "groups, least risk": (1.0 * members, {"budgets": rbcp.GroupBudgets(None, groups, "least-risk")}),
        "factors, long only": (loadings.T, {"budgets": factors}),
        "factors, free signs": (loadings.T, {"budgets": factors, "signs": "free"}),
        "turnover": (np.eye(assets), {"constraints": [turnover]}),
    }
    for name, (forms, stated) in problems.items():
        row, result = _row(name, values, stated, mode)
        if find_spec("cvxpy") is not None:
            capped = turnover if "constraints" in stated else None
            row |= _beside_cvxpy(row, result, values, forms, "signs" in stated, capped)
        yield row
    for market in ("factor", "hedged"):
        values = returns(market, mode.pick(tiny=10, quick=100, full=500), mode.pick(tiny=400, quick=1_000, full=2_520))
        assets = values.shape[1]
        near_equal = rbcp.WeightBounds(0.8 / assets, 1.2 / assets)
        bounds = _row(f"bounds, {market}", values, {"constraints": [near_equal]}, mode)[0]
        yield bounds
        free, least = _solve(values).weights, rbcp.portfolios.minimum_variance(rbcp.Scenarios(returns=values)).risk
        cap = rbcp.MaxRisk(rbcp.Volatility(), ((values @ free).std() + least) / 2)
        for name, limit in (("turnover", _turnover(values)), ("MaxRisk", cap)):
            row = _row(f"{name}, {market}", values, {"constraints": [limit]}, mode)[0]
            yield row | {"times the bounds": row["seconds"] / bounds["seconds"]}


def _solve(values: Array, **stated: Any) -> rbcp.Result:
    return rbcp.solve(rbcp.Scenarios(returns=values), rbcp.ExpectedShortfall(0.95), **stated)


def _turnover(values: Array) -> rbcp.MaxTurnover:
    held = np.random.default_rng(0).dirichlet(np.full(values.shape[1], 3.0))
    return rbcp.MaxTurnover(held, float(np.abs(_solve(values).weights - held).sum()) / 2)


def _row(name: str, values: Array, stated: dict[str, Any], mode: Mode) -> tuple[Row, rbcp.Result]:
    seconds, result = best_time(partial(_solve, values, **stated), repeats=mode.pick(1, 2, 3))
    size = f"{values.shape[1]} x {len(values):,}"
    return {"problem": name, "size": size, "gap": result.gap, "seconds": seconds}, result


def _beside_cvxpy(
    row: Row, result: rbcp.Result, values: Array, forms: Array, free: bool, turnover: rbcp.MaxTurnover | None
) -> Row:
    """Where Clarabel fails, it gets shorter steps, and only the run that works is timed."""
    import cvxpy as cp

    def solve(step: float) -> Array:
        exposures, edge = cp.Variable(values.shape[1], nonneg=not free), cp.Variable()
        risk = edge + cp.mean(cp.pos(-values / values.std() @ exposures - edge)) / 0.05
        total, limits = cp.sum(exposures), []
        if turnover is not None:
            limits.append(cp.norm1(exposures - turnover.holdings * total) <= turnover.value * total)
        problem = cp.Problem(cp.Minimize(risk - cp.mean(cp.log(forms @ exposures))), limits)
        problem.solve("CLARABEL", max_step_fraction=step)
        return exposures.value / abs(exposures.value.sum())

    for failures, step in enumerate((0.99, 0.9, 0.7)):
        with suppress(cp.SolverError):
            seconds, weights = best_time(partial(solve, step), repeats=1)
            return {
                "CVXPY failures": failures,
                "CVXPY seconds": seconds,
                "times faster": seconds / row["seconds"],
                "largest difference in weight": float(np.abs(weights - result.weights.to_numpy()).max()),
            }
    return {"CVXPY failures": 3}
