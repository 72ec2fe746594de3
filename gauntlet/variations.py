"""The second problem of a seed: the first one's market, crossed with everything else that rbcp offers."""

from dataclasses import replace

import numpy as np

from gauntlet.case import Case
from gauntlet.generator import LEVELS, draw_measure
from gauntlet.mandates import draw_constraints, draw_factors, draw_groups, draw_portfolio, draw_witness
from gauntlet.markets import factor, pick
from gauntlet.measures import BLIND_TO_GAINS, mentions
from gauntlet.region import VOLATILITY
from gauntlet.unworkable import EXECUTABLES

TASKS = {
    "solve": 64,
    "other method": 7,
    "other solver": 1.5,
    "solver by name": 0.1,
    "sgd": 0.3,
    "decompose": 5,
    "inverse_risk": 2,
    "minimum_risk": 5,
    "generalised_mean": 3,
    "minimum_variance": 2,
    "mean_variance": 4,
    "maximum_sharpe": 2.5,
    "tracking_error": 2,
    "risk_budgeted_mean_variance": 1.7,
}
SOURCES = {"array": 52, "frame": 30, "fortran": 12, "npy": 2, "arrow": 2, "parquet": 1, "zarr": 0.6, "dask": 0.4}
# The most assets and scenarios of the tasks that are slow by design.
LARGEST = {
    "other method": (6, 500),
    "other solver": (5, 500),
    "solver by name": (3, 100),
    "sgd": (6, 3000),
    "minimum_risk": (12, 1000),
    "generalised_mean": (8, 500),
}


def weighted(rng, table):
    odds = np.array(list(table.values()), float)
    return list(table)[rng.choice(len(odds), p=odds / odds.sum())]


def vary(first):
    rng = np.random.default_rng([first.seed, 1])
    task = weighted(rng, TASKS)
    case = cut_down(first, *LARGEST.get(task, (100, 30_000) if rng.random() < 0.15 else (16, 1000)))
    return crossed(rng, case, task)


def crossed(rng, case, task):
    case.source = weighted(rng, SOURCES)
    if task == "sgd":
        return with_sgd(rng, case)
    case = with_measure(rng, with_market(rng, replace(case)))
    if task in ("solve", "other method", "other solver", "solver by name"):
        return with_mandate(rng, with_method(rng, case, task))
    if task == "decompose":
        weights = rng.normal(pick(rng, 0, 2), 1, case.d) * (rng.random(case.d) < 0.9) * pick(rng, 1e-6, 1, 1, 1e6)
        case = replace(case, budgets=np.ones(case.d), signs=np.where(weights < 0, -1.0, 1.0))
        case = pick(rng, draw_groups, draw_factors, *[lambda _, case: case] * 4)(rng, case)
        return replace(case, task=task, options={"weights": weights}, budgets=np.ones(case.d))
    return draw_portfolio(rng, case, task)


def cut_down(first, d, n):
    """Keep the first assets and the last, which are the special ones of some markets, and the latest scenarios."""
    assets = np.r_[: min(d, first.d) - 1, first.d - 1]
    p = None if first.probabilities is None else first.probabilities[-n:]
    budgets = first.budgets[assets] if first.budgets[assets].any() else np.ones(len(assets))
    losses = first.losses[-n:, assets]
    return Case(first.seed, first.labels[:], losses, p, first.kind, first.measure, budgets, first.signs[assets])


def with_market(rng, case):
    roll, (n, d) = rng.random(), case.losses.shape
    losses, p = case.losses.astype(float), case.probabilities
    if case.moments or roll < 0.72:
        return case
    if roll < 0.83:
        losses *= np.minimum(0.2 / np.maximum(np.abs(losses).max(axis=0), 1e-300), 1)
        with np.errstate(all="ignore"):  # Prices that leave the range of floats are not used.
            prices = 10 ** rng.uniform(-1, 4, d) * np.cumprod(np.vstack([np.ones(d), 1 - losses]), axis=0)
            losses, label = -np.diff(prices, axis=0) / prices[:-1], "prices"
        if rng.random() < 0.4:
            cash, rate = rng.integers(d), pick(rng, 0, 1e-4, 1e-4, 3e-3, -2e-5)
            prices[:, cash], losses[:, cash], label = 100 * (1 + rate) ** np.arange(n + 1), -rate, "prices with cash"
        if 1e-200 < prices.min() <= prices.max() < 1e200:
            return replace(case, losses=losses, prices=prices, labels=[*case.labels, label])
    elif roll < 0.9:
        row, asset = rng.integers(len(case.p)), rng.integers(d)
        if case.p[row] < 0.1:
            blind = rng.random() < 0.8
            name, level = pick(rng, "ExpectedShortfall", *BLIND_TO_GAINS), pick(rng, *LEVELS)
            measure = {"WorstCase": (name,), "HigherMoment": (name, level, 2)}.get(name, (name, level))
            size = 10 ** (rng.uniform(3, 18) if blind else rng.uniform(1, 5))
            losses[np.flatnonzero(case.kept)[row], asset] = -size * case.sizes[asset]
            case.signs[asset], case.measure = 1, measure if blind else case.measure
            return replace(case, losses=losses, windfall=(row, asset), labels=[*case.labels, "windfall"])
    else:
        count, chance = pick(rng, 1, 1, 2, 3), pick(rng, 1e-6, 0.005, 0.005, 0.05, 0.2)
        stresses = rng.normal(1, 1, (count, d)) * case.sizes * pick(rng, 0.5, 2, 20) * (rng.random((count, d)) < 0.7)
        p = np.full(n, 1 / n) if p is None else p / p.sum()
        p = np.append((1 - count * chance) * p, np.full(count, chance))
        if mentions(case.measure, "Drawdown", "Ulcer") and rng.random() < 0.8:
            case.measure = draw_measure(rng, "weighted")
        changes = {"probabilities": p, "kind": "weighted", "stresses": count, "labels": [*case.labels, "stressed"]}
        if stresses.any(axis=1).all():
            return replace(case, losses=np.vstack([losses, stresses]), **changes)
    return case


def with_measure(rng, case):
    roll, level = rng.random(), pick(rng, *LEVELS)
    if case.windfall or roll < 0.68:
        return case
    if case.moments or roll < 0.74:
        return replace(case, measure=("two-sided", draw_measure(rng, case.kind, 1)))
    if roll < 0.86:
        # The exposures have a geometric mean of 1, so this is the spread of their losses.
        spread = case.risk(case.signs * case.held, VOLATILITY)
        measure = ("Entropic", float(f"{10 ** rng.uniform(-1, 2) / (spread if spread > 1e-12 else 1):.3g}"))
        blend = ("sum", (1.0, measure), (0.5, draw_measure(rng, case.kind, 1)))
        return replace(case, measure=pick(rng, measure, measure, measure, ("centred", measure), blend))
    kappa = pick(rng, 0.05, 0.3, 0.3, 0.7)
    menu = [("TailGini", level)] * 3 + [("CentralMoment", pick(rng, 2, 4, 4, 6))] * 3
    menu += [("RelativisticVaR", level, kappa)] * (case.kind == "path")
    menu += [("RelativisticDrawdownAtRisk", level, kappa)] * (case.kind == "path")
    measure = pick(rng, *menu)
    blend = ("sum", (0.7, measure), (0.4, draw_measure(rng, case.kind, 1)))
    return replace(case, measure=pick(rng, *[measure] * 6, ("two-sided", measure), blend))


def with_method(rng, case, task):
    if task == "solve":
        start = rng.lognormal(0, pick(rng, 0.1, 3), case.d) * pick(rng, case.signs, case.signs, 1, np.eye(case.d)[0])
        return replace(case, options=pick(rng, *[{}] * 8, {"tol": pick(rng, 1e-3, 1e-6, 1e-10)}, {"start": start}))
    if task == "solver by name":
        return replace(case, options={"method": "kelley", "solver": pick(rng, *EXECUTABLES), "tol": 1e-3})
    if task == "other solver":
        method = pick(rng, "auto", "kelley")
        return replace(case, options={"method": method, "solver": pick(rng, "highs", "ipopt"), "tol": 1e-6})
    method = pick(rng, "kelley", "kelley", "rockafellar-uryasev", "newton", "fixed-point", "root")
    if method == "rockafellar-uryasev" and not case.moments:
        measure = (pick(rng, "ExpectedShortfall", "ExpectedShortfall", "EVaR"), pick(rng, *LEVELS))
        return replace(case, measure=measure, options={"method": method, "tol": 1e-6})
    if method in ("kelley", "rockafellar-uryasev"):
        return replace(case, options={"method": "kelley", "tol": pick(rng, 1e-6, 1e-6, 1e-9)})
    measure = VOLATILITY if method == "fixed-point" else draw_measure(rng, case.kind if case.moments else "student", 1)
    if not case.moments and measure[0] not in ("Volatility", "MeanStd"):
        measure = ("MeanStd", pick(rng, 0.01, 0.1, 1))
    if method == "root" and case.prices is None and not case.windfall:  # Means so large that the risk is negative.
        case = replace(case, losses=case.losses - pick(rng, 0, 1, 3) * case.signs * np.sqrt(np.diag(case.covariance)))
    return replace(case, measure=measure, options={"method": method})


def with_mandate(rng, case):
    """Budgets, sides, the normalisation and constraints, for solve."""
    plain = case.options.get("method") in ("newton", "fixed-point", "root")
    roll, options = rng.random(), dict(case.options)
    if rng.random() < 0.2:
        options["normalise"] = "gross"
        case.signs = np.where(rng.random(case.d) < pick(rng, 0, 0.3, 0.5), -1.0, case.signs)
    if case.windfall:
        case.signs[case.windfall[1]] = 1
    case = replace(case, options=options)
    if roll < 0.2:
        case = draw_groups(rng, case, pooled=not plain or rng.random() < 0.1)
    elif roll < 0.38 and (not plain or rng.random() < 0.1):
        case = draw_factors(rng, case)
    if rng.random() < (0.05 if plain else 0.55):
        case = draw_constraints(rng, draw_witness(rng, case))
    if rng.random() < (0.02 if not case.constraints else 0.25 if case.by_asset else 0.03):
        case.options["proportional"] = True
    in_code = any(name in ("turnover", "squares") for name, *_ in case.constraints)
    return replace(case, saved=rng.random() < 0.06 and not in_code)


def with_sgd(rng, case):
    """Stochastic descent is for the large samples of tame markets."""
    level = pick(rng, 0.75, 0.9, 0.95)
    shortfall = ("ExpectedShortfall", level)
    measure = pick(rng, shortfall, shortfall, ("sum", (1, shortfall), (0.5, ("ExpectedShortfall", 0.8))))
    losses, budgets = factor(rng, 2000, case.d), rng.dirichlet(np.full(case.d, 5.0))
    if rng.random() < 0.3:
        losses, measure = np.clip(losses, -0.03, 0.03), ("EVaR", 0.75)
    options = {"method": "sgd"}
    return Case(
        case.seed, ["factor"], losses, None, "path", measure, budgets, case.signs, options=options, source="array"
    )
