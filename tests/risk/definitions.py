"""Each measure from its definition, slowly, by no route that the package takes."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp, ndtr, ndtri

import rbcp


def least(function, low, high):
    """The least value of a unimodal function, by golden section, which a kink does not mislead."""
    for _ in range(80):
        step = (high - low) * 0.381966011250105
        low, high = (low, high - step) if function(low + step) <= function(high - step) else (low + step, high)
    return function(low)


def shortfall(x, p, level):
    return min(t + p @ np.maximum(x - t, 0) / (1 - level) for t in x)


def evar(x, p, level):
    def bound(log_t):
        return np.exp(log_t) * np.log(p @ np.exp((x - x.max()) / np.exp(log_t)) / (1 - level))

    return x.max() + min(minimize_scalar(bound, bounds=(-25, 8), options={"xatol": 1e-9}).fun, 0)


def choquet(x, p, g):
    steps = np.unique(x)
    return steps[0] + np.diff(steps) @ g(np.array([min(p[x > step].sum(), 1) for step in steps[:-1]]))


def moment(x, p, order):
    return (p @ np.maximum(x, 0) ** order) ** (1 / order)


def volatility(x, p):
    return np.sqrt(p @ (x - p @ x) ** 2)


def expectile(x, p, level):
    def imbalance(e):
        return level * moment(x - e, p, 1) - (1 - level) * moment(e - x, p, 1)

    return brentq(imbalance, x.min() - 1, x.max() + 1, xtol=1e-14)


def higher_moment(x, p, level, order):
    return least(lambda t: t + moment(x - t, p, order) / (1 - level), x.min() - 5 * np.ptp(x) - 1, x.max())


def smoothed(x, p, level, bandwidth):
    noise = bandwidth * volatility(x, p)
    if noise < 1e-12:
        return shortfall(x, p, level)

    def objective(t):
        z = (x - t) / noise
        return t + noise * p @ (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) / (1 - level)

    return least(objective, x.min() - 9 * noise, x.max() + 9 * noise)


def tail_gini(x, p, level):
    order = np.argsort(-x)
    tail = np.diff(np.minimum(np.append(0, np.cumsum(p[order])) / (1 - level), 1))
    return tail @ np.maximum.outer(x[order], x[order]) @ tail


def relativistic(x, p, level, kappa):
    """Cajas's primal form: the least t + z (ln(1 / (n tail)) + n E f((x - t) / z)), with f conjugate to u ln(u)."""
    count, drops = len(x), x - x.max()

    def logarithm(u):
        return (u**kappa - u**-kappa) / (2 * kappa)

    def best(slope):
        # A quadratic in u ** kappa.
        root = np.hypot(kappa * slope, np.sqrt(1 - kappa**2)) + np.abs(kappa * slope)
        return np.where(slope > 0, root / (1 + kappa), (1 - kappa) / root) ** (1 / kappa)

    def bound(log_z):
        slopes = drops / np.exp(log_z)
        t = brentq(lambda t: count * p @ best(slopes - t) - 1, -1e3, 1e3)
        u = best(slopes - t)
        conjugate = u * (slopes - t - logarithm(u))
        return np.exp(log_z) * (t + logarithm(1 / (count * (1 - level))) + count * p @ conjugate)

    return x.max() + min(minimize_scalar(bound, bounds=(-25, 8), options={"xatol": 1e-7}).fun, 0)


def drawdowns(x):
    return np.array([max(x[start:end].sum() for start in range(end + 1)) for end in range(1, len(x) + 1)])


def entropic(x, p, gamma):
    return logsumexp(gamma * x, b=p) / gamma


# Each definition takes losses of positive probability, and those probabilities.
DEFINITIONS = {
    rbcp.ExpectedShortfall(0.8): lambda x, p: shortfall(x, p, 0.8),
    rbcp.EVaR(0.7): lambda x, p: evar(x, p, 0.7),
    rbcp.WorstCase(): lambda x, p: x.max(),
    rbcp.Distortion(np.cbrt): lambda x, p: choquet(x, p, np.cbrt),
    rbcp.PowerDistortion(0.5): lambda x, p: choquet(x, p, np.sqrt),
    rbcp.DualPowerDistortion(3): lambda x, p: choquet(x, p, lambda u: 1 - (1 - u) ** 3),
    rbcp.WangDistortion(0.7): lambda x, p: choquet(x, p, lambda u: ndtr(ndtri(u) + 0.7)),
    rbcp.Volatility(): volatility,
    rbcp.MeanStd(1.5): lambda x, p: p @ x + 1.5 * volatility(x, p),
    rbcp.Expectile(0.9): lambda x, p: expectile(x, p, 0.9),
    rbcp.HigherMoment(0.5, 2): lambda x, p: higher_moment(x, p, 0.5, 2),
    rbcp.HigherMoment(0.3, 3.5): lambda x, p: higher_moment(x, p, 0.3, 3.5),
    rbcp.HigherMoment(0.7, 1.02): lambda x, p: higher_moment(x, p, 0.7, 1.02),
    rbcp.SmoothedShortfall(0.8, 0.3): lambda x, p: smoothed(x, p, 0.8, 0.3),
    rbcp.SmoothedShortfall(0.75): lambda x, p: smoothed(x, p, 0.75, 0.2 * (p @ p) ** (1 / 3)),
    rbcp.MeanAbsoluteDeviation(): lambda x, p: p @ np.abs(x - p @ x),
    rbcp.SemiDeviation(): lambda x, p: moment(x - p @ x, p, 2),
    rbcp.LowerPartialMoment(): lambda x, p: moment(x - p @ x, p, 1),
    rbcp.LowerPartialMoment(3, "zero"): lambda x, p: moment(x, p, 3),
    rbcp.GiniMeanDifference(): lambda x, p: p @ np.abs(x[:, None] - x) @ p,
    rbcp.DrawdownAtRisk(0.8): lambda x, p: shortfall(drawdowns(x), p, 0.8),
    rbcp.EntropicDrawdownAtRisk(0.6): lambda x, p: evar(drawdowns(x), p, 0.6),
    rbcp.MaxDrawdown(): lambda x, p: drawdowns(x).max(),
    rbcp.AverageDrawdown(): lambda x, p: drawdowns(x).mean(),
    rbcp.UlcerIndex(): lambda x, p: moment(drawdowns(x), p, 2),
    rbcp.TailGini(0.6): lambda x, p: tail_gini(x, p, 0.6),
    rbcp.RelativisticVaR(0.6, 0.3): lambda x, p: relativistic(x, p, 0.6, 0.3),
    rbcp.RelativisticDrawdownAtRisk(0.5, 0.6): lambda x, p: relativistic(drawdowns(x), p, 0.5, 0.6),
    rbcp.CentralMoment(3): lambda x, p: moment(np.abs(x - p @ x), p, 3),
    rbcp.ExpectedShortfall(0.7).two_sided(): lambda x, p: shortfall(x, p, 0.7) + shortfall(-x, p, 0.7),
    rbcp.Entropic(1).two_sided(): lambda x, p: entropic(x, p, 1) + entropic(-x, p, 1),
    rbcp.Entropic(0.7): lambda x, p: entropic(x, p, 0.7),
    rbcp.ExpectedShortfall(0.8).centred(): lambda x, p: shortfall(x, p, 0.8) - p @ x,
    rbcp.Entropic(2).centred(): lambda x, p: entropic(x, p, 2) - p @ x,
    rbcp.MaxDrawdown().centred(): lambda x, p: drawdowns(x - x.mean()).max(),
    0.5 * rbcp.ExpectedShortfall(0.5) + 2 * rbcp.Volatility(): lambda x, p: (
        0.5 * shortfall(x, p, 0.5) + 2 * volatility(x, p)
    ),
    3 * rbcp.Entropic(1) + rbcp.WorstCase(): lambda x, p: 3 * entropic(x, p, 1) + x.max(),
}
