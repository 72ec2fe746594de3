"""What a variation asks of its market: budgets on groups or factors, constraints, and other portfolios."""

from dataclasses import replace

import numpy as np

from gauntlet.case import Factors, Groups
from gauntlet.generator import draw_constraint
from gauntlet.markets import pick
from gauntlet.region import VOLATILITY, generalised_mean, sold_off


def draw_room(rng):
    """From slack, through barely feasible, to infeasible."""
    return pick(rng, 1.0, 0.5, 0.3, 0.3, 0.1, 0.1, 1e-2, 1e-4, 1e-6, -1e-6, -0.1)


def draw_shares(rng, count):
    return pick(rng, np.ones(count), 100 * rng.dirichlet(np.ones(count)), 10 ** rng.uniform(-4, 0, count))


def draw_groups(rng, case, pooled=True):
    count = rng.integers(1, min(case.d, 5) + 1)
    member_of = rng.permutation(np.r_[:count, rng.integers(count, size=case.d - count)])
    budgets, how = draw_shares(rng, count), pick(rng, "equal", "by-asset", *["least-risk"] * 3 * pooled)
    if count > 1 and rng.random() < 0.1:
        budgets[rng.integers(count)] = 0
    parts = np.ones(case.d)
    if how == "by-asset":
        parts = rng.random(case.d) * (rng.random(case.d) < 0.8)
        parts += np.bincount(member_of, parts)[member_of] == 0
    by_asset = budgets[member_of] * parts / np.bincount(member_of, parts)[member_of]
    sharing = Groups(budgets, member_of, parts if how == "by-asset" else how)
    return replace(case, budgets=by_asset, sharing=sharing, labels=[*case.labels, f"groups {how}"])


def draw_factors(rng, case):
    count, how = rng.integers(1, min(case.d, 4) + 1), pick(rng, "sided", "sided", "free", "free", "blended")
    how = "sided" if how == "free" and case.windfall else how
    style = pick(rng, "dense", "dense", "sparse", "principal")
    loadings = rng.normal(0.5, 0.7, (case.d, count))
    if style == "sparse":
        loadings *= (rng.random(loadings.shape) < 0.5) | np.eye(*loadings.shape, dtype=bool)
    elif style == "principal":
        loadings = np.linalg.eigh(case.covariance)[1][:, -count:]
    if rng.random() < 0.9:  # Else no portfolio on these sides need be exposed to every factor.
        loadings = loadings * np.where(case.signs @ loadings < 0, -1, 1)
    assets = pick(rng, 0.01, 0.3, 0.9) if how == "blended" else 0.0
    sharing = Factors(draw_shares(rng, count), loadings * pick(rng, 1, 1, 10 ** rng.uniform(-2, 2, count)), assets)
    signs = np.zeros(case.d) if how == "free" else case.signs
    return replace(case, budgets=np.ones(case.d), signs=signs, sharing=sharing, labels=[*case.labels, f"factors {how}"])


def draw_witness(rng, case):
    """None if no weights on the sides have a total of 1."""
    sides = case.signs if case.signs.any() else np.where(rng.random(case.d) < 0.2, -1.0, 1.0)
    w = rng.dirichlet(np.full(case.d, 3.0)) * case.held * sides
    if case.by_risk:
        sizes = case.sizes_under()
        w /= np.maximum(sizes, sizes.min(where=sizes > 0, initial=sizes.max() or 1.0))  # Cash is like the smallest.
        w /= np.abs(w).sum()
    if case.options.get("normalise") == "gross":
        if w.min() < 0 < w.max() and rng.random() < 0.4:
            w[w < 0] *= w[w > 0].sum() / -w[w < 0].sum()
            case = replace(case, constraints=[("LinearBounds", np.ones(case.d), 0.0, 0.0)])
        return replace(case, witness=w / np.abs(w).sum())
    w[w < 0] *= 0.3 * w[w > 0].sum()
    return replace(case, witness=w / w.sum() if w.max() > 0 else None)


def draw_constraints(rng, case, counts=(1, 1, 1, 2, 2, 3)):
    if case.witness is not None:
        case = replace(case, constraints=case.constraints[:])
        for _ in range(pick(rng, *counts)):
            case.constraints.append(pick(rng, draw_constraint, draw_trading_limit)(rng, case))
    return case


def near(rng, w):
    """Weights with the same sum, some of them zero."""
    other = w * rng.lognormal(0, pick(rng, 0, 0.1, 1), len(w)) * (rng.random(len(w)) < pick(rng, 1, 1, 0.7))
    other = other + (w.sum() - other.sum()) * np.abs(other) / np.abs(other).sum() if other.any() else w
    return other if np.abs(other).sum() < 3.5 else w  # Larger holdings would be read as amounts.


def draw_trading_limit(rng, case):
    w, room, kind = case.witness, draw_room(rng), rng.integers(7)
    if kind < 3:
        holdings = pick(rng, near(rng, w), near(rng, w), np.full(case.d, 1 / case.d))
        outside = pick(rng, {}, {}, {"sold": 0.1}, {"cash": 0.25}, {"sold": 0.2, "covered": -0.05, "cash": 0.02})
        holdings = holdings * pick(rng, *[1 - sum(outside.values())] * 3, 0.9, 1.2)
        needed = np.abs(w - holdings).sum() + sold_off(outside)
        return ("MaxTurnover", holdings, outside, max(needed * pick(rng, 1, 1, 1, 0.5) + 0.3 * room, 0.0))
    if kind < 5:
        benchmark = near(rng, w) if abs(w.sum() - 1) < 1e-9 else np.full(case.d, 1 / case.d)
        apart, whole = case.risk(w - benchmark, VOLATILITY), case.risk(w, VOLATILITY)
        return ("MaxTrackingError", benchmark, abs(apart + 0.3 * room * whole))
    if kind == 5:
        return ("MaxGross", np.abs(w).sum() * (1 + room))
    return ("squares", pick(rng, w @ w, w @ w, 1 / case.held.sum()) * (1 + room))


def draw_portfolio(rng, case, task):
    """A function of rbcp.portfolios. What its keywords limit is listed last among the constraints."""
    d, options, own = case.d, {}, []
    signs = np.ones(d)
    if task == "generalised_mean":
        order = pick(rng, -np.inf, -1.0, 0.0, 0.5, 1.0, 1.0, 2.0, 3.5, np.inf)
        if order >= 1 and not case.windfall and rng.random() < 0.5:
            signs, options["long_only"] = np.zeros(d), False
        elif case.signs.max() > 0:
            signs = options["signs"] = case.signs
    budgets = case.budgets if task == "risk_budgeted_mean_variance" else np.ones(d)
    measure = case.measure if task in ("minimum_risk", "generalised_mean", "inverse_risk") else VOLATILITY
    case = draw_witness(rng, replace(case, task=task, measure=measure, budgets=budgets, signs=signs))
    if case.witness is None:
        case.witness = np.full(d, 1 / d)
    if task != "inverse_risk":
        case = draw_constraints(rng, case, (0, 0, 0, 1, 1, 2))

    w, room, returns = case.witness, draw_room(rng), -case.mean
    volatility = case.risk(w, VOLATILITY)
    floor = pick(rng, returns @ w, returns.max() - room * np.ptp(returns))
    choices = {"max_volatility": volatility * (1 + room)}
    if np.ptp(returns) > 1e-8 * case.sizes.max():  # Else the means are rounding noise.
        choices["min_return"] = floor
    if task == "mean_variance":
        choices["risk_aversion"] = pick(rng, 0, 0.1, 1, 10) * np.ptp(returns) / (volatility**2 or 1)
        options = dict([pick(rng, *choices.items())])
    elif task == "risk_budgeted_mean_variance":
        options = {key: value for key, value in choices.items() if rng.random() < 0.7}
    elif task == "maximum_sharpe":
        options["risk_free"] = pick(rng, 0.0, floor - 0.01 * volatility, returns.min() - 0.1 * volatility)
    elif task == "tracking_error":
        options = {"benchmark": near(rng, w), "max_tracking_error": 0.3 * abs(room) * volatility}
        own.append(("MaxTrackingError", *options.values()))
    elif task == "generalised_mean":
        shares = pick(rng, np.full(d, 1 / d), rng.dirichlet(np.full(d, 3.0)))
        bound = generalised_mean(w, order, shares) * (1 + room) ** (1 if order >= 1 else -1)
        options |= {"order": order, "bound": bound, "budgets": shares}
        own.append(("mean", order, bound, shares))
    if task in ("minimum_risk", "generalised_mean") and rng.random() < 0.5:
        options["tol"] = 1e-6
    own += [("MinReturn", options[key]) for key in options if key == "min_return"]
    own += [("MaxRisk", VOLATILITY, options[key]) for key in options if key == "max_volatility"]
    return replace(case, options=options, constraints=case.constraints + own, own=len(own))
