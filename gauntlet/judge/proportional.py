"""The judge of the claim that no portfolio has proportional shares.

Richard and Roncalli's positions minimise risk(x) - price * sum(b log x) within the limits as they stand, whatever the
total of x. The claim is that this total exceeds 1 even at a price near zero, or is short of 1 however high the price.
"""

import numpy as np
from scipy import optimize

from gauntlet.judge.failure import require
from gauntlet.region import Region


def check_not_proportional(case, error):
    region, too_much = Region(case, free=True), "exceed" in str(error)
    A, b = case.forms
    unit = abs(case.risk(case.witness)) or 1.0

    def objective(x):
        logarithms = b @ np.log(np.maximum(A @ x, 1e-300))
        return case.risk(x) / unit - 1e-6 * logarithms if too_much else -logarithms

    if (x := least(region, objective)) is None:
        return "unchecked"
    beyond = (case.total @ x - 1) * (1 if too_much else -1)
    # Forms leave the positions undetermined, and a kink leaves the search a little short.
    require(beyond > -0.02 or not case.by_asset, "wrong-infeasible", f"the total is {case.total @ x:.3f}: {error}")
    return "refuted" if beyond > 0 else "unchecked"


def least(region, objective):
    """By SLSQP, with a variable for each trade. None if it fails, or if the positions grow without end."""
    case, d = region.case, region.case.d

    def room(z):
        x, trades = z[:d], z[d:].reshape(-1, d)
        parts = [(region.h - region.G @ x) / region.norms]
        for (centre, radius), trade in zip(region.balls, trades, strict=True):
            parts += [trade - x + centre, trade + x - centre, [radius - trade.sum()]]
        parts += [[(cap - function(x, 1.0)) / (abs(cap) or 1)] for function, cap, _ in region.curves]
        return np.concatenate(parts)

    start = np.concatenate([case.witness, *(np.abs(case.witness - centre) for centre, _ in region.balls)])
    ends = np.c_[np.where(case.signs > 0, 1e-12, -100), np.where(case.signs < 0, -1e-12, 100)] * case.held[:, None]
    found = optimize.minimize(
        lambda z: objective(z[:d]),
        start,
        bounds=[*ends] + [(0, None)] * (len(start) - d),
        constraints={"type": "ineq", "fun": room},
        options={"maxiter": 40, "ftol": 1e-8},
    )
    return found.x[:d] if found.success and np.abs(found.x).max() < 99 else None
