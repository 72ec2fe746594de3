"""The judge of the claim that no portfolio has proportional shares.

Richard and Roncalli's positions minimise risk(x) - price * sum(b log x) within the limits as they stand, whatever the
total of x. That total moves continuously with the price, so the claim is false if it is seen on both sides of 1.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from gauntlet.calls import weights_without_a_limit
from gauntlet.judge.failure import require
from gauntlet.region import Region

PRICES = (1e-3, 0.03, 0.3, 1.0, 3.0, 30.0, 1e4)  # In units of the witness's risk.


def check_not_proportional(case):
    region, (A, b) = Region(case, free=True), case.forms
    unit, found = abs(case.risk(case.witness)) or 1.0, []
    for price in PRICES:

        def objective(x, price=price):
            return (case.risk(x) / unit - price * b @ np.log(np.maximum(A @ x, 1e-300))) / (1 + price)

        if (x := least(region, objective, case.witness)) is not None:
            found.append((x, objective))
    totals = [case.total @ x for x, _ in found]
    if min(totals, default=1.0) < 0.98 and max(totals, default=1.0) > 1.02:
        points = [x for x, _ in found] + ordinary_weights(case)
        totals = [case.total @ x for x, objective in found if not stopped_short(region, objective, x, points)]
    low, high = min(totals, default=1.0), max(totals, default=1.0)
    # Forms leave the positions undetermined, and a kink leaves the search a little short.
    require(not (case.by_asset and low < 0.98 and high > 1.02), "wrong-infeasible", f"totals of {np.round(totals, 3)}")
    return "refuted" if len(totals) > 4 and (low > 1 or high < 1) else "unchecked"


def ordinary_weights(case):
    """Those without proportional shares, if there are any. Like any rival, they count only by the judge's own sums."""
    weights = weights_without_a_limit(replace(case, options=case.options | {"proportional": False}), None)
    return [] if weights is None else [weights]


def stopped_short(region, objective, x, others):
    """Whether positions with a total of 1, or beyond it, are better.

    SLSQP stops at a kink, and hardly moves a position that counts for little in the objective.
    """
    total = region.case.total
    rivals = [least(region, objective, start, invested=True) for start in (x, region.case.witness)]
    rivals += [u for u in others if (total @ u - 1) * (total @ x - 1) < 1e-12]
    rivals += [u for u in x + np.diag((1 - total @ x) / total) if region.case.on_sides(u)]
    return any(u is not None and region.violation(u) <= 1e-9 and objective(u) < objective(x) for u in rivals)


def least(region, objective, start, invested=False):
    """By SLSQP, with a variable for each trade. None if it fails, or if the positions grow without end."""
    case, d = region.case, region.case.d

    def room(z):
        x, trades = z[:d], z[d:].reshape(-1, d)
        parts = [(region.h - region.G @ x) / region.norms]
        for (centre, radius), trade in zip(region.balls, trades, strict=True):
            parts += [trade - x + centre, trade + x - centre, [radius - trade.sum()]]
        parts += [[(cap - function(x, 1.0)) / (abs(cap) or 1)] for function, cap, _ in region.curves]
        return np.concatenate(parts)

    constraints = [{"type": "ineq", "fun": room}] + [{"type": "eq", "fun": lambda z: case.total @ z[:d] - 1}] * invested
    start = np.concatenate([start, *(np.abs(start - centre) for centre, _ in region.balls)])
    ends = np.c_[np.where(case.signs > 0, 1e-12, -100), np.where(case.signs < 0, -1e-12, 100)] * case.held[:, None]
    found = optimize.minimize(
        lambda z: objective(z[:d]),
        start,
        bounds=[*ends] + [(0, None)] * (len(start) - d),
        constraints=constraints,
        options={"maxiter": 200 if invested else 40, "ftol": 1e-8},
    )
    # A rival need not be the best of its kind.
    usable = found.success or (invested and abs(case.total @ found.x[:d] - 1) < 1e-9)
    return found.x[:d] if usable and np.abs(found.x).max() < 99 else None
