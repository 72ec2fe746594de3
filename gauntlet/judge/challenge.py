"""Attempts to beat an answer with admissible weights."""

import contextlib

import numpy as np
from scipy import linalg

from gauntlet.judge.failure import require
from gauntlet.region import UndecidedError

STEPS = 10.0 ** -np.arange(7)


def targets(region, w, slope):
    """Admissible weights, or nearly so, towards which an objective with this slope may fall."""
    case, found = region.case, []
    if case.budgeting and case.by_asset and not case.constraints:
        return []  # Then the gap itself is recomputed.
    cost = slope / (np.abs(slope).max() or 1)
    reach = 10 * np.abs(w).max() if region.free or not case.signs.all() else 1e4
    reach = reach if case.budgeting else min(reach, 100)  # As documented for generalised_mean.
    with contextlib.suppress(UndecidedError):
        found.append(region.programme(cost, reach=reach))
        if not case.by_asset:  # Where the assets' risks are far apart, so are the positions that matter.
            sizes = np.maximum(case.sizes_under(), 1e-100)
            found.append(region.programme(cost, reach=np.minimum(np.abs(w) @ sizes / sizes + np.abs(w), 1e9)))
        if tangents := region.tangents(w, within=1e-3):
            # Zoutendijk's direction: down the objective and into every curved limit at once.
            found.append(region.programme(margins=[np.append(cost, cost @ w), *tangents], reach=reach))
    if case.budgeting and not case.signs.any():
        found.append((least_volatile(case, w), None))
    return [answer[0] for answer in found if answer] + [case.witness] * (case.witness is not None)


def least_volatile(case, w):
    """Of the weights with the same exposure to each factor. A hedge can put them far beyond any step from w."""
    unexposed = linalg.null_space(case.forms[0])
    spread = np.sqrt(case.p)[:, None] * (case.x - case.mean)
    return w - unexposed @ np.linalg.lstsq(spread @ unexposed, spread @ w)[0]


def challengers(region, w, slope, rng):
    G, h = region.G, region.h
    tight = np.abs(G @ w - h) <= 1e-7 * (np.abs(G) @ np.abs(w))
    edges = (G - h[:, None] * (0 if region.free else region.case.total))[tight] * w
    along = np.eye(len(w)) - np.linalg.pinv(edges) @ edges if len(edges) else np.eye(len(w))
    goals = targets(region, w, slope)
    for step in STEPS:
        for direction in (rng.normal(size=len(w)), -slope * w):
            yield w * (1 + step * along @ direction)
        for goal in goals:
            yield w + step * (goal - w)


def check_unbeaten(region, w, gain, slope, slack, price, rng):
    """No admissible u may have a ``gain(u)`` above ``slack``, beyond what its own excess buys at ``price``."""
    case = region.case
    for u in challengers(region, w, slope, rng):
        if case.constraints or not case.budgeting:
            if not region.total(u) > 0:
                continue
            u = u / region.total(u)
        if not case.on_sides(u) or (case.budgeting and not (case.forms[0] @ u).min() > 0):
            continue
        if (gained := gain(u)) > slack:
            violation, excess = region.excess(u)
            # A mandate that is drawn by risk can have a cap of which that much is a large part.
            bought = 2 * price * (1e-15 if violation <= 1e-15 and not case.by_risk else max(excess, 1e-15))
            require(not violation <= 1e-11 or gained <= slack + bought, "wrong-optimum", f"beaten by {gained:.1e}")
