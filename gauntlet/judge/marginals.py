"""What any decomposition claims: a risk, marginal risks that are a subgradient, and shares that follow from them."""

import numpy as np

from gauntlet.calls import groups_of, loadings_of
from gauntlet.case import Factors, Groups
from gauntlet.judge.challenge import STEPS
from gauntlet.judge.failure import require
from gauntlet.measures import homogeneous, mentions, sample_risk


def check_risk(case, result):
    w = result.weights.to_numpy()
    require(list(result.weights.index) == case.names and np.isfinite(w).all(), "wrong-weights", result.weights)
    risk, noise = case.risk(w), case.rounding(w)
    require(abs(result.risk - risk) <= 1e-9 * abs(risk) + noise, "wrong-risk", f"{result.risk!r}, not {risk!r}")
    return risk, noise


def check_cut(case, v, a, slack, rng):
    """The plane of slope a lies below the risk, and within ``slack`` of it at v."""
    risk = case.risk(v)
    if homogeneous(case.measure):
        short = risk - a @ v
        allowed = slack + 1e-13 * np.abs(a) @ np.abs(v) + 10 * case.rounding(v)
        require(short <= allowed, "wrong-dual", f"the contributions are {short:.1e} short of the risk {risk:.1e}")
    intercept = 0.0 if homogeneous(case.measure) else risk - a @ v - slack
    for step in STEPS:
        u = v * np.exp(step * rng.normal(size=case.d))
        if not v[case.held].all():
            u += step * np.abs(v).max() * rng.random(case.d) * case.signs * case.held * (v == 0)
        excess = a @ u + intercept - case.risk(u)
        require(excess <= 1e-9 * np.abs(a) @ np.abs(u) + 10 * case.rounding(u), "wrong-dual", "marginal is not a cut")


def check_scenario_weights(case, result, rng):
    """q must give the marginal risks, and understate the risk of the losses most likely to expose it."""
    if case.moments or mentions(case.measure, "Volatility", "MeanStd"):
        return None
    q = result.scenario_weights()
    require(not np.abs(q[~case.kept]).sum() > 1e-12, "wrong-dual", "weight on an impossible scenario")
    q = q[case.kept]
    sizes = np.maximum(case.sizes_under(), np.abs(q) @ np.abs(case.x) / (1 + np.abs(q).sum()))
    allowed = (1e-11 * sizes + case.price_rounding(1)) * (1 + np.abs(q).sum())
    miss = np.abs(q @ case.x - result.marginal.to_numpy()) - allowed
    require(miss[case.held].max() <= 0, "wrong-dual", f"q @ losses misses marginal by {miss.max():.1e}")
    density = np.clip(q / np.maximum(case.p, 1e-100), -1e50, 1e50)
    probes = [density, np.log(np.maximum(density, 1e-30)), np.ones(len(q)), -np.ones(len(q))]
    for x in probes + [1.0 * (density >= cut) for cut in (*rng.choice(density, 3), density.max())]:
        far = 1.0 if homogeneous(case.measure) else 1e30  # Far out, the penalty on q no longer counts.
        excess = q @ x - sample_risk(case.measure, far * x, case.p) / far
        excess /= np.abs(x).max() * (1 + np.abs(q).sum()) or 1
        require(excess <= 1e-8, "wrong-dual", f"q is outside the dual set by {excess:.1e}")
    return q


def check_shares(case, result, leeway=0.0):
    """The shares by asset, by group and by factor are the true ones. It returns those of the groups or the factors."""
    w, a = result.weights.to_numpy(), result.marginal.to_numpy()
    if not abs(a @ w) > 1e-6 * (np.abs(a) @ np.abs(w)) + 1e6 * case.rounding(w):
        return None  # Shares of next to nothing.
    shares = w * a / (a @ w)

    def same(reported, true, what):
        miss = np.abs(np.asarray(reported) - true).max()
        require(miss <= (1e-5 + leeway) * max(np.abs(true).max(), 1), "wrong-shares", f"{what} off by {miss:.1e}")
        return true

    same(result.shares, shares, "shares by asset")
    if isinstance(case.sharing, Groups):
        groups = groups_of(case)
        true = np.bincount(case.sharing.member_of, shares)
        return same(result.by_group(groups)["share"][list(groups)], true, "shares by group")
    if isinstance(case.sharing, Factors):
        loadings, B = loadings_of(case), case.sharing.loadings
        slopes = np.linalg.lstsq(B, a)[0]
        slopes += np.linalg.lstsq(B, a - B @ slopes)[0]  # The rounding of a large slope can swamp a small one.
        true = (w @ B) * slopes / (a @ w)
        reported = result.by_factor(loadings)["share"][[*loadings.columns, "residual"]]
        return same(reported, np.append(true, 1 - true.sum()), "shares by factor")[:-1]
    return None
