"""The first problem of a seed. A change to any draw here would change what the recorded seeds stand for."""

import numpy as np
from scipy import optimize

from gauntlet.case import Case
from gauntlet.markets import MARKETS, edge, pick, wide

DRAWDOWNS = ("DrawdownAtRisk", "EntropicDrawdownAtRisk", "MaxDrawdown", "AverageDrawdown", "UlcerIndex")
LEVELS = (0.5, 0.75, 0.9, 0.95, 0.95, 0.975, 0.99, 0.999)


def draw_measure(rng, kind, depth=0):
    """`kind` is "path" where drawdowns are allowed, "weighted" where not, or "gaussian" or "student" for moments."""
    level, roll = pick(rng, *LEVELS), rng.random()
    if depth == 0 and roll < 0.1:
        return ("sum", *[(round(rng.uniform(0.1, 2), 2), draw_measure(rng, kind, 1)) for _ in range(2)])
    if depth == 0 and roll < 0.2:
        return ("centred", draw_measure(rng, "weighted" if kind == "path" else kind, 1))
    menu = [("Volatility",), ("MeanStd", pick(rng, 0.3, 1, 2, 3)), ("ExpectedShortfall", level)]
    if kind in ("gaussian", "student"):
        return pick(rng, *menu, ("ValueAtRisk", max(level, 0.6)), *[("EVaR", level)] * (kind == "gaussian"))
    menu += [("ExpectedShortfall", level)] * 4 + [("EVaR", level)] * 2
    menu += [("WorstCase",), ("MeanAbsoluteDeviation",), ("GiniMeanDifference",), ("SemiDeviation",)]
    menu += [("PowerDistortion", pick(rng, 0.1, 0.5, 0.9)), ("DualPowerDistortion", pick(rng, 2, 5, 50))]
    menu += [("WangDistortion", pick(rng, 0.3, 1, 3)), ("Expectile", max(level, 0.6)), ("SmoothedShortfall", level)]
    menu += [("HigherMoment", level, pick(rng, 1.5, 2, 4))]
    menu += [("LowerPartialMoment", pick(rng, 1, 2, 3), pick(rng, "mean", "zero"))]
    if kind == "path":
        menu += [(name, level) if name.endswith("AtRisk") else (name,) for name in DRAWDOWNS]
    return pick(rng, *menu)


def nearly_least(case, spec):
    """A long-only portfolio of nearly the least risk."""
    unit, start = case.sizes.mean() or 1.0, np.full(case.d, 1 / case.d)
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    found = optimize.minimize(
        lambda w: 10 * case.risk(w, spec) / unit,
        start,
        bounds=[(0, 1)] * case.d,
        constraints=total,
        options={"maxiter": 15},
    )
    w = np.maximum(np.nan_to_num(found.x), 0) + 1e-6
    return w / w.sum()


def draw_constraint(rng, case):
    """`room` runs from slack, through barely feasible, to infeasible."""
    d, w, held = case.d, case.witness, case.held.sum()
    room = pick(rng, 1.0, 0.5, 0.3, 0.1, 0.1, 1e-2, 1e-4, 1e-6, -1e-6, -0.1)
    group = sorted(rng.choice(d, rng.integers(1, d), replace=False).tolist())
    row, returns = rng.normal(size=d).round(2), -case.mean[case.held]
    kind = rng.integers(11)
    if kind == 0:
        return ("WeightBounds", None, (1 + room) / held)
    if kind == 1:
        return ("WeightBounds", np.where(case.held & (case.signs > 0), (1 - room) / held, -1.0), None)
    if kind == 2:
        return ("WeightBounds", w - abs(room * w), w + abs(room * w))
    if kind == 3:
        return ("GroupBounds", group, *pick(rng, (w[group].sum(), None), (None, w[group].sum()), (1 - room, None)))
    if kind == 4:
        return pick(
            rng, ("GroupBounds", group, w[group].sum(), w[group].sum()), ("LinearBounds", row, row @ w, row @ w)
        )
    if kind == 5:
        return ("LinearBounds", row, row @ w - abs(room), row @ w + abs(room))
    if kind == 6 and np.ptp(returns) > 1e-8 * case.sizes.max():  # Else the means are rounding noise.
        return ("MinReturn", pick(rng, -case.mean @ w, returns.max() - room * np.ptp(returns)))
    if kind == 7:
        return ("turnover", pick(rng, w, w, w, np.full(d, 1 / d)), abs(room))
    spec = pick(rng, case.measure, ("Volatility",), draw_measure(rng, case.kind, 1))
    if kind == 8 and d <= 8 and case.held.all() and case.signs.min() > 0 and not case.constraints:
        w = case.witness = nearly_least(case, spec)
    risk = case.risk(w, spec)
    return ("MaxRisk", spec, risk + room * abs(risk))


def generate(seed, shape=None):
    rng = np.random.default_rng(seed)
    maker = pick(rng, *MARKETS)
    d, n = round(2 * 20 ** rng.random() ** 1.3), round(10 * 300 ** rng.random() ** 0.7)
    if rng.random() < 0.01:
        d, n = pick(rng, (100, 1000), (10, 30_000))
    if maker is wide:
        d = max(d, 12)
        n = rng.integers(5, d)
    n, d = shape or (n, d)
    losses = maker(rng, n, d)

    weighting = pick(rng, *["equal"] * 5, "decaying", "importance", "some-zero")
    probabilities = {
        "equal": None,
        "decaying": pick(rng, 0.9, 0.97, 0.995) ** np.arange(n)[::-1],
        "importance": rng.lognormal(0, pick(rng, 1, 3, 8), n),
        "some-zero": rng.random(n) * ((rng.random(n) < 0.6) | (np.arange(n) < 3)),
    }[weighting]
    sharing = pick(rng, "parity", "parity", "dirichlet", "dirichlet", "tiny", "zeros")
    budgets = {
        "parity": np.ones(d),
        "dirichlet": rng.dirichlet(np.ones(d)),
        "tiny": np.append(1, 10 ** rng.uniform(-8, 0, d - 1))[rng.permutation(d)],
        "zeros": rng.random(d) * ((rng.random(d) < 0.7) | (np.arange(d) == rng.integers(d))),
    }[sharing]
    signs = np.where(rng.random(d) < pick(rng, *[0] * 6, 0.3), -1.0, 1.0)
    kind = pick(rng, *["path" if probabilities is None else "weighted"] * 14, "gaussian", "student")
    labels = [maker.__name__, weighting, sharing, kind] + ["signs"] * bool(signs.min() < 0)
    arguments = (probabilities, kind, draw_measure(rng, kind), budgets, signs)

    case = Case(seed, labels, losses, *arguments)
    if maker is edge and d <= 12:
        shift = case.risk(nearly_least(case, case.measure)) * (1 - pick(rng, 0.1, 1e-2, 1e-3, 1e-5))
        case = Case(seed, labels, losses - shift, *arguments)
    elif maker is edge:
        case = Case(seed, labels, losses - rng.uniform(0.3, 0.8) * case.risk(np.full(d, 1 / d)), *arguments)
    if rng.random() < 0.45 and (signs * case.held).max() > 0:
        w = rng.dirichlet(np.full(d, 3.0)) * case.held * signs
        w[w < 0] *= 0.3 * w[w > 0].sum()
        case.witness = w / w.sum()
        for _ in range(pick(rng, 1, 1, 2, 3)):
            case.constraints.append(draw_constraint(rng, case))
    return case
