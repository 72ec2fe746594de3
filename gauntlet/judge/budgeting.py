"""The judge of a risk budgeting portfolio."""

import numpy as np

from gauntlet import calls
from gauntlet.case import Factors, Groups
from gauntlet.judge.challenge import check_unbeaten
from gauntlet.judge.failure import require
from gauntlet.judge.marginals import check_cut, check_risk, check_scenario_weights, check_shares
from gauntlet.judge.reports import check_book, check_saved, check_tail
from gauntlet.measures import homogeneous, mentions
from gauntlet.region import Region, gradient


def check_budgeted(case, result):
    rng, region = np.random.default_rng(case.seed), Region(case)
    w = check_weights(case, region, result)
    if case.options.get("method") in ("sgd", "printed"):
        return check_estimate(case, result, rng)
    if case.options.get("method") == "root" and result.status == "root":
        return check_root(case, result)
    require(result.status == "converged" and result.gap <= case.tol, "wrong-status", f"{result.status} {result.gap}")
    check_risk(case, result)

    # The objective is the risk of v, and the gap is relative to the part of it that grows with v.
    v, a = w / case.geometric_mean(w), result.marginal.to_numpy()
    risk, scale_free = case.risk(v), homogeneous(case.measure)
    proportional = case.options.get("proportional") and bool(case.constraints)
    upper = result.upper_bound if proportional else risk
    unit = upper if scale_free else a @ v
    # A centred entropic risk can be the square of a spread, and it is the spread that rounding must not explain.
    spread = case.risk(v, ("Volatility",)) if case.measure[0] == "centred" and not scale_free else 0.0
    require(
        unit > 0 and max(unit, spread) > case.price_rounding(v), "wrong-risk", f"a risk of {unit:.1e} has been shared"
    )
    noise = case.rounding(v) / unit
    slack = 2 * case.tol + 10 * noise
    require(abs(result.upper_bound - upper) <= slack * unit, "wrong-bounds", f"{result.upper_bound!r}, not {upper!r}")
    claimed = (upper - result.lower_bound) / unit
    price = sum(map(abs, result.multipliers.values())) / (unit * case.geometric_mean(w))
    bought = 2 * price * max(region.excess(w)[1], 1e-15)
    require(-slack - bought <= claimed <= slack, "wrong-bounds", f"the bounds are {claimed:.1e} apart")

    q = check_scenario_weights(case, result, rng)
    check_cut(case, v, a, (slack + bought) * unit, rng)
    check_budgets_met(case, result)
    if not case.constraints and (case.by_asset or isinstance(case.sharing, Groups)):
        gap = 1 - lower_bound(case, a) / unit
        require(abs(gap) <= slack, "wrong-gap", f"recomputed as {gap:.1e}")
        if q is not None and scale_free and noise > 0.1 * case.tol and case.prices is None:
            check_gap_precisely(case, v, q)

    A, b = case.forms
    intercept = 0.0 if scale_free else risk - a @ v
    on_factors, sizes = isinstance(case.sharing, Factors) and not case.sharing.assets, case.sizes_under()

    def gain(u):
        """The marginal risks are behind the lower bound, so their plane must not be beaten either."""
        size = case.geometric_mean(u)
        # On factors alone the bound is stated for a reach, beyond which only the risk itself can beat the answer.
        plane = a @ u if not on_factors or np.abs(u / size) @ sizes <= 3 * np.abs(v) @ sizes else np.inf
        if not proportional:
            # Far along two assets that repeat each other, the last digits of their loadings give exposure for nothing.
            digits = 1e-14 * max((np.abs(u / size) - 10 * np.abs(v)) @ sizes, 0.0)
            return (risk - min(case.risk(u / size) + digits, plane / size + intercept)) / unit
        # Richard and Roncalli's objective, whose multiplier of the logarithms is the risk plus kappa.
        here = case.geometric_mean(w)
        return (risk - min(case.risk(u), plane) / here) / unit + np.log(size / here)

    slope = a / (unit * case.geometric_mean(w)) - (b / (A @ w)) @ A
    check_unbeaten(Region(case, free=True) if proportional else region, w, gain, slope, slack, price, rng)
    if proportional:
        check_nothing_idle(case, w, slack)
    if case.saved:
        check_saved(case, result)
        check_book(case, result)
        if not case.moments:
            check_tail(case, result)
    return "certified"


def check_nothing_idle(case, w, slack):
    """An asset in no form is held for the least risk at any price, which a gap beside a huge kappa would not show."""
    region, risk, size = Region(case, free=True), case.risk(w), np.abs(w) @ case.sizes_under()
    for asset in np.flatnonzero(~case.forms[0].any(axis=0)):
        for step in (-0.5, -0.1, -0.01, -0.001, 0.001, 0.01, 0.1, 0.5):
            u = w * (1 + step * (np.arange(case.d) == asset))
            less = risk - case.risk(u) if region.violation(u) <= region.violation(w) else 0.0
            require(less <= 100 * slack * size, "wrong-weights", f"asset {asset} adds a risk of {less:.1e} for nothing")


def check_weights(case, region, result):
    w = result.weights.to_numpy()
    require(case.on_sides(w) and (case.forms[0] @ w).min() > 0, "wrong-signs", w)
    if case.options.get("normalise") == "gross":
        totals = [np.abs(w).sum()]
    else:
        totals = [w.sum()] if case.constraints else [abs(w.sum()), np.abs(w).sum()]
    require(np.isclose(totals, 1, rtol=1e-9).any(), "wrong-sum", w.sum())
    violation = region.violation(w)
    require(violation <= 1e-9, "wrong-constraint", f"exceeded by {violation:.1e}")
    budgets = result.budgets.to_numpy()
    stated = np.allclose(budgets, case.b, rtol=1e-12, atol=0) if case.by_asset else np.isnan(budgets).all()
    require(stated, "wrong-budgets", budgets)
    return w


def lower_bound(case, a):
    """The least of a @ v over v with a geometric mean of 1, where no asset is in two forms."""
    A, b = case.forms
    cheapest = np.where(A != 0, A * a, np.inf).min(axis=1)
    require(cheapest.min() > 0, "wrong-gap", "a contribution is not positive")
    return np.exp(b @ np.log(cheapest / b))


def check_gap_precisely(case, v, q):
    """Under a close hedge, form the portfolio's losses and the marginal risks in extended precision."""
    wide = case.x.astype(np.longdouble)
    x = (wide @ v).astype(float)
    risk = case.risk_of(x, case.measure)
    gap = 1 - lower_bound(case, (q @ wide).astype(float)) / risk
    size = np.abs(x).max() * (len(x) if mentions(case.measure, "Drawdown", "Ulcer") else 1)
    require(gap <= 2 * case.tol + 1e-14 * size / risk, "wrong-gap", f"{gap:.1e} in extended precision")


def check_budgets_met(case, result):
    allowed = 1e-4 * np.sqrt(max(case.tol / 1e-9, 1))
    shares, pooled = result.shares.to_numpy(), check_shares(case, result, 2 * case.tol)
    if case.options.get("proportional") and case.by_asset and result.multipliers:
        region = Region(case)
        unnamed = case.held & ~region.G.any(axis=0) & (not region.balls and not region.curves)
        if unnamed.any():
            w, a = result.weights.to_numpy(), result.marginal.to_numpy()
            parts = w * a / (result.upper_bound * case.geometric_mean(w))
            miss = np.abs(parts - case.b)[unnamed].max()
            require(miss <= allowed, "wrong-shares", f"out of proportion by {miss:.1e}")
    if result.multipliers:
        return
    if case.by_asset:
        miss = np.abs(shares - case.b).max()
    elif pooled is not None and (isinstance(case.sharing, Groups) or not case.signs.any()):
        miss = np.abs(pooled - case.sharing.budgets / case.sharing.budgets.sum()).max()
        if isinstance(case.sharing, Factors):  # The least squares pass on the last digits of every marginal risk.
            w, a, B = result.weights.to_numpy(), result.marginal.to_numpy(), case.sharing.loadings
            allowed += (np.abs(w @ B) * (np.abs(np.linalg.pinv(B)) @ (case.tol * case.sizes))).max() / (a @ w)
    else:
        return  # Positions on given sides need not be able to meet the budgets of factors.
    require(miss <= allowed, "wrong-shares", f"off by {miss:.1e} with no multiplier")


def check_estimate(case, result, rng):
    """An estimate on scenarios has a true gap, which must be honest, and modest but for the paper's own steps."""
    modest = result.gap <= 0.05 or case.options["method"] == "printed"
    require(result.status == "estimate" and modest, "wrong-status", f"{result.status} {result.gap}")
    check_risk(case, result)
    w = result.weights.to_numpy()
    check_cut(case, w, result.marginal.to_numpy(), 1e-9 * result.risk, rng)
    rival = calls.call(case, None, method="auto").weights.to_numpy()
    upper, best = (case.risk(u / case.geometric_mean(u)) for u in (w, rival))
    require(result.lower_bound <= best * (1 + 2e-9), "wrong-bounds", f"{result.lower_bound!r} is above {best!r}")
    require(1 - best / upper <= result.gap + 2e-9, "wrong-gap", f"{1 - best / upper:.1e}, not {result.gap:.1e}")
    return "estimated"


def check_root(case, result):
    risk, noise = check_risk(case, result)
    require(risk < 0 and np.isnan(result.gap), "wrong-status", f"a root of risk {risk:.1e} and gap {result.gap}")
    w = result.weights.to_numpy()
    shares = gradient(lambda t: case.risk(w * t), np.ones(case.d), np.full(case.d, 1e-7)) / risk
    miss = np.abs(shares - case.b).max()
    require(miss <= 1e-4 + 1e7 * noise / -risk, "wrong-shares", f"a root's are off by {miss:.1e}")
    return "root"
