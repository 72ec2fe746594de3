"""The judge of the portfolios that budget nothing, and of a decomposition."""

import numpy as np

from gauntlet.judge.challenge import check_unbeaten
from gauntlet.judge.failure import require
from gauntlet.judge.marginals import check_cut, check_risk, check_shares
from gauntlet.measures import homogeneous
from gauntlet.region import Region


def objective(case, w, a):
    """What is minimised, its slope at w, the size to which the gap is relative, and the rounding in it.

    Where the objective is near zero, the gap is relative to a fraction of one asset's size, or of the positions'.
    """
    mean, options, noise = case.mean, case.options, case.rounding(w)
    risk, mean_noise = case.risk(w), 1e-14 * np.abs(w) @ case.sizes + case.price_rounding(w)
    if case.task in ("minimum_risk", "generalised_mean") and case.measure != ("Volatility",):
        intercept = 0.0 if homogeneous(case.measure) else risk - a @ w
        unit = max(abs(risk), 0.01 * unit_size(case, case.sizes_under(), w))
        # Far from w, the plane also has the rounding of the slopes of huge assets.
        far = np.inf if case.by_risk else 2 * case.tol * max(0.01 * typical(case.sizes_under()) - unit, 0.0)
        return lambda u: min(case.risk(u), a @ u + intercept + min(case.rounding(u), far)), a, unit, noise
    pull, spreads = case.covariance @ w, np.sqrt(np.diag(case.covariance))
    variance = unit_size(case, spreads, w) ** 2
    if case.task == "maximum_sharpe":
        gain = -mean @ w - options["risk_free"]
        require(gain > 0 and risk > 0, "wrong-optimum", f"an excess return of {gain:.1e} at a volatility of {risk:.1e}")
        slope, ratio = (mean + options["risk_free"]) / risk + gain * pull / risk**3, gain / risk
        noise = ratio * (noise / risk + mean_noise / gain)
        return lambda u: (mean @ u + options["risk_free"]) / case.risk(u), slope, ratio, noise
    if case.task == "tracking_error" or "max_volatility" in options:
        sizes = np.abs(mean) + spreads * typical(np.abs(mean[spreads > 0]) / spreads[spreads > 0])
        return lambda u: mean @ u, mean, min(np.abs(mean).max(), held(case, sizes, w)), mean_noise
    if "risk_aversion" in options:
        half = options["risk_aversion"] / 2
        gains = min(np.abs(mean).max(), held(case, np.abs(mean), w))
        unit = max(abs(mean @ w + half * risk**2), 1e-4 * (gains + half * variance))
        noise = mean_noise + half * noise * (2 * risk + noise)
        return lambda u: mean @ u + half * case.risk(u) ** 2, mean + 2 * half * pull, unit, noise
    floor = 1e-4 * variance / max(risk, 1e-300)
    if case.task == "generalised_mean":
        floor = 0.01 * unit_size(case, case.sizes, w)
    return case.risk, pull, max(risk, floor), noise


def typical(sizes):
    return np.median(sizes[sizes > 0]) if sizes.any() else 1.0


def unit_size(case, sizes, w):
    """That of the positions, as documented. Where their capital is alike, a typical asset's is asked for too."""
    own = held(case, sizes, w)
    return own if case.by_risk and np.isfinite(own) else min(typical(sizes), own)


def held(case, sizes, w):
    """A generous multiple of the positions' own sizes, with cash as the smallest of the other assets."""
    return 30 * max(np.abs(w) @ sizes, sizes.min(where=sizes > 1e-14 * case.sizes_under(), initial=np.inf))


def check_optimum(case, result):
    rng, region = np.random.default_rng(case.seed), Region(case)
    w, a = result.weights.to_numpy(), result.marginal.to_numpy()
    require(0 <= result.gap <= case.tol, "wrong-status", result.gap)
    require(case.on_sides(w), "wrong-signs", w)
    require(abs(w.sum() - 1) <= 1e-9, "wrong-sum", w.sum())
    violation, excess = region.excess(w)
    require(violation <= 1e-9, "wrong-constraint", f"exceeded by {violation:.1e}")
    risk, _ = check_risk(case, result)
    function, slope, unit, noise = objective(case, w, a)
    slack, price = 2 * case.tol * unit + 10 * noise, sum(map(abs, result.multipliers.values()))
    leeway = 2 * case.tol * max(abs(risk), 0.01 * unit_size(case, case.sizes_under(), w)) + 2 * price * excess
    check_cut(case, w, a, leeway, rng)
    value = risk if case.task in ("minimum_risk", "generalised_mean") else function(w)
    check_unbeaten(region, w, lambda u: value - function(u), slope, slack, price, rng)
    return "certified"


def check_inverse_risk(case, result):
    w, alone = result.weights.to_numpy(), np.eye(case.d)
    risks, noise = np.array([(case.risk(u), case.rounding(u)) for u in alone]).T
    require(risks.min() > case.price_rounding(1), "wrong-risk", f"an asset of risk {risks.min():.1e} is held")
    miss = np.abs(w * risks * (1 / risks).sum() - 1).max()
    require(miss <= 1e-9 + 2 * (noise / risks).max(), "wrong-weights", f"off by {miss:.1e}")
    return check_decomposition(case, result)


def check_decomposition(case, result):
    w = result.weights.to_numpy()
    require(np.array_equal(w, case.options.get("weights", w)), "wrong-weights", "they are not the given ones")
    risk, _ = check_risk(case, result)
    check_cut(case, w, result.marginal.to_numpy(), 1e-9 * abs(risk), np.random.default_rng(case.seed))
    check_shares(case, result)
    return "certified"
