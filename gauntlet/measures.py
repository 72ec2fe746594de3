"""The measures from their definitions. A measure is a tuple: its class name, then its arguments."""

from functools import cache

import numpy as np
from scipy import optimize, special, stats

DISTORTIONS = {
    "ExpectedShortfall": lambda u, level: np.minimum(u / (1 - level), 1),
    "WorstCase": lambda u: 1.0 * (u > 0),
    "PowerDistortion": lambda u, exponent: u**exponent,
    "TailGini": lambda u, level: np.polyval([-1, 2, 0], np.minimum(u / (1 - level), 1)),
    "WangDistortion": lambda u, shift: special.ndtr(special.ndtri(u) + shift),
}
# One less the distortion, from the probability below a loss, for those that give every gain some weight.
COMPLEMENTS = {
    "PowerDistortion": lambda below, exponent: -np.expm1(exponent * np.log1p(-below)),
    "WangDistortion": lambda below, shift: special.ndtr(special.ndtri(below) - shift),
}
DRAWDOWNS = {
    "DrawdownAtRisk": "ExpectedShortfall",
    "EntropicDrawdownAtRisk": "EVaR",
    "MaxDrawdown": "WorstCase",
    "AverageDrawdown": "mean",
    "UlcerIndex": "rms",
    "RelativisticDrawdownAtRisk": "RelativisticVaR",
}
# These do not change as an unlikely gain grows, once it is far from the other losses.
BLIND_TO_GAINS = ("ExpectedShortfall", "WorstCase", "EVaR", "HigherMoment", "TailGini")


def mentions(spec, *names):
    return any(name in str(spec) for name in names)


def homogeneous(spec):
    return not mentions(spec, "'Entropic'")


def blind_to_gains(spec):
    name, *args = spec
    return all(blind_to_gains(part) for _, part in args) if name == "sum" else name in BLIND_TO_GAINS


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-16, rtol=1e-15, maxiter=500, disp=False)


def evar(x, p, level):
    """For x between -1 and 0."""

    def cumulant(z):
        return np.log(p @ np.exp(z * x)) - np.log1p(-level)

    def slope(log_z):
        z = np.exp(log_z)
        tilted = p * np.exp(z * x)
        return z * (tilted @ x) / tilted.sum() - cumulant(z)

    if slope(60) <= 0:
        return 0.0
    z = np.exp(root(slope, -10, 60))
    return cumulant(z) / z


def higher_moment(x, p, level, order):
    """Only t is sought from the worst loss down, as a huge one would take the digits of the risk."""
    top, span = x.max(), np.ptp(x)

    def slope(log_depth):
        above = np.maximum((x - top) / span / np.exp(log_depth) + 1, 0)
        moment = p @ above**order or 1.0  # The probability of the worst loss may underflow.
        return p @ above ** (order - 1) / moment ** (1 - 1 / order) - (1 - level)

    if not span or slope(-60) >= 0:
        return top
    t = top - span * np.exp(root(slope, -60, 10))
    return t + span * (p @ (np.maximum(x - t, 0) / span) ** order) ** (1 / order) / (1 - level)


def smoothed(x, p, level):
    """For x between -1 and 0."""
    h = 0.2 * (p @ p) ** (1 / 3) * np.sqrt(p @ (x - p @ x) ** 2)
    t = root(lambda t: p @ special.ndtr((x - t) / h) - (1 - level), -3, 2)
    z = (x - t) / h
    return t + h * (p @ (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))) / (1 - level)


def expectile(x, p, level):
    """For x between -1 and 0."""
    return root(lambda e: p @ (np.where(x > e, level, 1 - level) * (x - e)), -1, 0)


def relativistic(x, p, level, kappa):
    """For x between -1 and 0: the greatest q @ x with sum(q ln(q)) <= ln(1 / ((1 - level) n)), in Kaniadakis's ln."""

    def logarithm(u):
        return np.sinh(kappa * np.log(u)) / kappa

    mass, radius, tilt = p * len(p), logarithm(1 / ((1 - level) * len(p))), np.arctanh(kappa)
    unit = np.sqrt(1 - kappa**2) / kappa
    # At these the worst losses alone, and all scenarios taken for the worst, have a total of 1.
    bracket = [-unit * np.sinh(tilt - kappa * np.log(part)) for part in (mass[x == 0].sum(), mass.sum())]

    def tilted(log_z):
        """The q, over its mass, at which the slope of q ln(q) is z x - t, for the t that makes it sum to 1."""
        nonlocal t
        low, high = bracket
        for _ in range(100):
            s = (np.exp(log_z) * x - t) / unit
            q = np.exp((np.arcsinh(s) - tilt) / kappa)
            total = mass @ q
            if abs(total - 1) < 1e-9:
                break
            low, high = (t, high) if total > 1 else (low, t)
            t += np.log(total) * total * unit * kappa / (mass @ (q / np.hypot(1, s)))
            t = t if low <= t <= high else (low + high) / 2
        return np.maximum(q, 1e-300)

    @cache  # A second search from another start could differ in the last digits, and so in sign.
    def room(log_z):
        q = tilted(log_z)
        return radius - mass @ (q * logarithm(q))

    t = bracket[0]
    if radius >= logarithm(1 / mass[x == 0].sum()) - 1e-14 or room(40) >= 0:
        return 0.0
    log_z = optimize.brentq(room, -5, 40, xtol=1e-8)
    q, z = tilted(log_z), np.exp(log_z)
    # The Lagrangian, in which the errors of both searches are of the second order.
    return mass @ (q * x) + (radius - mass @ (q * logarithm(q)) + t * (1 - mass @ q)) / z


def entropic(x, p, gamma):
    top = x.max()
    below = p @ np.expm1(gamma * (x - top))
    return top + (np.log1p(below) if below > -0.5 else np.log(p @ np.exp(gamma * (x - top)))) / gamma


SEARCHED = {
    "RelativisticVaR": relativistic,
    "EVaR": evar,
    "SmoothedShortfall": smoothed,
    "Expectile": expectile,
}


def sample_risk(spec, x, p):
    """The risk of losses x with positive probabilities p, from the formulae of docs/measures.md."""
    name, *args = spec
    centred = x - p @ x
    if name == "sum":
        return sum(weight * sample_risk(part, x, p) for weight, part in args)
    if name == "centred":
        return sample_risk(args[0], centred, p)
    if name == "two-sided":
        return sample_risk(args[0], x, p) + sample_risk(args[0], -x, p)
    if name in ("Entropic", "HigherMoment"):
        return (entropic if name == "Entropic" else higher_moment)(x, p, *args)
    if name == "CentralMoment":
        return (p @ np.abs(centred) ** args[0]) ** (1 / args[0])
    if name in DRAWDOWNS:
        # No drawdown outlasts that gain, and more would cost digits. So would a running sum in double precision.
        path = np.cumsum(x.clip(-x[x > 0].sum()), dtype=np.longdouble)
        drawdowns = path - np.minimum(np.minimum.accumulate(path), 0)
        return sample_risk((DRAWDOWNS[name], *args), drawdowns.astype(float), p)
    if name in SEARCHED:
        span = np.ptp(x)
        return x.max() + (span and span * SEARCHED[name]((x - x.max()) / span, p, *args))
    if name == "DualPowerDistortion":  # The worst of so many draws, from below: a huge gain keeps its tiny weight.
        order = np.argsort(x)
        below = np.cumsum(p[order], dtype=np.longdouble)
        return float(np.diff((below / below[-1]) ** args[0], prepend=0) @ x[order])
    if name in DISTORTIONS or name == "GiniMeanDifference":
        order = np.argsort(-x)
        # A running sum in double precision drifts by more than the risk at the edge of existence allows.
        above = np.minimum(np.cumsum(p[order], dtype=np.longdouble)[:-1], 1).astype(float)
        steps = -np.diff(x[order])
        if name == "GiniMeanDifference":
            return 2 * steps @ (above * np.cumsum(p[order][::-1])[-2::-1])
        weights = DISTORTIONS[name](above, *args)
        if name in COMPLEMENTS and (start := int(np.searchsorted(above, 1 - 1e-6))) < len(above):
            below = np.cumsum(p[order][:start:-1])[::-1]  # Taken from 1, so little would have few digits.
            return x[order[start]] + steps[:start] @ weights[:start] - steps[start:] @ COMPLEMENTS[name](below, *args)
        # From the last loss that counts in full, or a huge gain below it would take the digits of all the others.
        start = int(np.argmax(np.append(weights, 1.0) >= 1))
        return x[order[start]] + steps[:start] @ weights[:start]
    if name == "LowerPartialMoment":
        return (p @ np.maximum(centred if args[1] == "mean" else x, 0) ** args[0]) ** (1 / args[0])
    return {
        "mean": lambda: p @ x,
        "rms": lambda: np.sqrt(p @ x**2),
        "Volatility": lambda: np.sqrt(p @ centred**2),
        "MeanStd": lambda: p @ x + args[0] * np.sqrt(p @ centred**2),
        "MeanAbsoluteDeviation": lambda: p @ np.abs(centred),
        "SemiDeviation": lambda: np.sqrt(p @ np.maximum(centred, 0) ** 2),
    }[name]()


@cache
def student_density(z, dof):
    return stats.t.pdf(z, dof)


def elliptical_risk(spec, mean, deviation, dof):
    name, *args = spec
    if name == "sum":
        return sum(weight * elliptical_risk(part, mean, deviation, dof) for weight, part in args)
    if name == "centred":
        return elliptical_risk(args[0], 0.0, deviation, dof)
    if name == "two-sided":
        return 2 * elliptical_risk(args[0], 0.0, deviation, dof)
    if name == "Volatility":
        return deviation
    if name in ("MeanStd", "EVaR"):
        return mean + deviation * (args[0] if name == "MeanStd" else np.sqrt(-2 * np.log1p(-args[0])))
    if dof is None:
        z = special.ndtri(args[0])
        unit, tail = 1.0, np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    else:
        z = special.stdtrit(dof, args[0])
        unit, tail = np.sqrt(1 - 2 / dof), student_density(z, dof) * (dof + z * z) / (dof - 1)
    return mean + deviation * unit * (z if name == "ValueAtRisk" else tail / (1 - args[0]))
