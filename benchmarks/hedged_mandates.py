"""Measures crossed with mandates on a wide, hedged book

Seconds for each measure at level 0.95 on the `hedged` market, to a gap of 1e-9. The groups are eight, each shared for
the least risk, and the loadings are the three leading principal components. The turnover and the tracking error are
capped at a part of what equal weights would take from random holdings, and the largest drawdown at half of
theirs. The last column is the slowest of the row over the solve that has no mandate.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import rbcp
from benchmarks.harness import Mode, Row, best_time
from benchmarks.harness.markets import returns

MEASURES = {
    "es": rbcp.ExpectedShortfall(0.95),
    "smoothed": rbcp.SmoothedShortfall(0.95),
    "evar": rbcp.EVaR(0.95),
    "rlvar": rbcp.RelativisticVaR(0.95),
    "cdar": rbcp.DrawdownAtRisk(0.95),
    "ulcer": rbcp.UlcerIndex(),
    "es + ulcer": rbcp.ExpectedShortfall(0.95) + rbcp.UlcerIndex(),
    "entropic": rbcp.Entropic(5.0),
}


def run(mode: Mode) -> Iterator[Row]:
    values = returns("hedged", mode.pick(tiny=10, quick=100, full=250), mode.pick(tiny=200, quick=500, full=1_000))
    values = values - values.mean(axis=0)  # With their means, so few scenarios could hide a sure gain.
    market, assets = rbcp.Scenarios(returns=values), values.shape[1]
    held = np.random.default_rng(0).dirichlet(np.full(assets, 3.0))
    trades, loadings = 1 / assets - held, np.linalg.svd(values, full_matrices=False)[2][:3].T
    groups = rbcp.GroupBudgets(None, {first: range(first, assets, 8) for first in range(8)}, "least-risk")
    deepest = rbcp.MaxDrawdown()
    tasks: dict[str, Callable[..., Any]] = {
        "none": rbcp.solve,
        "turnover": partial(rbcp.solve, constraints=[rbcp.MaxTurnover(held, 0.4 * np.abs(trades).sum())]),
        "tracking error": partial(rbcp.solve, constraints=[rbcp.MaxTrackingError(held, 0.3 * (values @ trades).std())]),
        "drawdown cap": partial(rbcp.solve, constraints=[rbcp.MaxRisk(deepest, 0.5 * deepest.risk(-values @ held))]),
        "groups": partial(rbcp.solve, budgets=groups),
        "free factors": partial(rbcp.solve, budgets=rbcp.FactorBudgets(None, loadings), signs="free"),
        "minimum_risk": rbcp.portfolios.minimum_risk,
    }
    for name, measure in MEASURES.items():
        repeats = mode.pick(1, 1, 2)
        seconds = {task: best_time(partial(call, market, measure), repeats=repeats)[0] for task, call in tasks.items()}
        yield {"measure": name, **seconds, "at worst, times none": max(seconds.values()) / seconds["none"]}
