"""Hard markets, as n x d losses."""

import numpy as np
from scipy import special


def pick(rng, *options):
    return options[rng.integers(len(options))]


def factor(rng, n, d):
    dof, k = pick(rng, 2.5, 4, 8), rng.integers(1, 4)
    common = rng.standard_t(dof, (n, k)) @ rng.normal(0.5, 0.5, (k, d))
    return 0.01 * (common + rng.standard_t(dof, (n, d))) * rng.lognormal(0, 0.5, d) - 3e-4


def hedged(rng, n, d):
    x = factor(rng, n, d)
    x[:, -1] = -x[:, : rng.integers(1, d)].mean(axis=1) + 10 ** rng.uniform(-6, -2) * rng.normal(size=n)
    return x


def curve(rng, n, d):
    years = np.linspace(0.5, 30, d)
    decay = np.exp(-years / 3)
    loadings = np.array([np.ones(d), (1 - decay) * 3 / years, (1 - decay) * 3 / years - decay])
    noise = 10 ** rng.uniform(-9, -3) * rng.normal(size=(n, d))
    return 5e-4 * years * (rng.standard_t(5, (n, 3)) @ loadings + noise)


def credit(rng, n, d):
    default, rho = 10 ** rng.uniform(-2, -0.7, d), rng.uniform(0, 0.6)
    worth = np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, d))
    return 0.6 * (worth < special.ndtri(default)) - pick(rng, 0, 0.3, 0.7) * default


def options(rng, n, d):
    spot = np.exp(0.2 * rng.normal(size=(n, max(1, d // 4))))
    moves = spot[:, rng.integers(spot.shape[1], size=d)] - rng.uniform(0.8, 1.2, d)
    payoff = np.maximum(rng.choice([-1, 1], d) * moves, 0)
    side = rng.choice([-1, 1], d, p=pick(rng, [0.5, 0.5], [0.1, 0.9], [1, 0]))
    return side * (payoff - payoff.mean(axis=0)) + pick(rng, 0, 1e-3, 1e-2)


def catastrophe(rng, n, d):
    events = rng.random((n, d)) < rng.uniform(0.02, 0.3, d)
    claims = events * (rng.pareto(rng.uniform(0.8, 2.5), (n, d)) + rng.pareto(1.5, (n, 1)))
    return claims - pick(rng, 0, 0.5, 1) * claims.mean(axis=0)


def cents(rng, n, d):
    prices = np.round(10 ** rng.uniform(-0.3, 1.5, d) * np.exp(-np.cumsum(0.5 * factor(rng, n + 1, d), 0)), 2)
    prices = np.maximum(prices, 0.01)
    return (1 - prices[1:] / prices[:-1]) * (rng.random((n, d)) > pick(rng, 0, 0.5, 0.9) * rng.random(d))


def duplicates(rng, n, d):
    x = factor(rng, n, d)[rng.integers(max(3, n // pick(rng, 1, 3, 20)), size=n)]
    return x[:, rng.integers(d, size=d)]


def wide(rng, n, d):
    return factor(rng, n, d) + 0.03 * rng.normal(size=(n, 1))


def riskless(rng, n, d):
    x = factor(rng, n, d)
    size = 10 ** rng.uniform(-12, -4)
    x[:, 0] = size * (rng.normal(size=n) + pick(rng, 0, 0, -1, 1, 1e3))
    return x


def units(rng, n, d):
    return factor(rng, n, d) * 10 ** rng.uniform(-6, 6, d)


def single(rng, n, d):
    return pick(rng, factor, hedged, curve, credit)(rng, n, d).astype(np.float32)


def edge(rng, n, d):
    """`generate` goes on to shift the means to the edge of existence."""
    return factor(rng, n, d)


MARKETS = (factor, hedged, curve, credit, options, catastrophe, cents, duplicates, wide, riskless, units, single, edge)
