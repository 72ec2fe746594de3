"""A direct guess at the least Expected Shortfall: the dual of Rockafellar and Uryasev's linear programme."""

import numpy as np

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.accelerators.interior import feasible_weights
from rbcp.engine.invested.lifting import Lifted
from rbcp.engine.invested.programme import Guess, Invested
from rbcp.engine.master.highs import solve_highs
from rbcp.engine.oracles.base import Cut
from rbcp.risk.shortfall import upper_quantile
from rbcp.support.arrays import Array, Indices

# Beyond this many entries in the tail, the risk is smooth enough for cutting planes to be quicker.
_MOST_ENTRIES = 100_000
_ROUNDS = 12


def shortfall_guess(programme: Invested, market: Scenarios, tail: float) -> Guess | None:
    """The least mean loss over the worst ``tail``, under the rows and distances; a tail of 0 is the worst loss.

    It starts from the scenarios that are worst for equal weights, and adds those that turn out to matter.
    """
    count, assets = market.shape
    if tail * count * assets > _MOST_ENTRIES or count > 1_000_000:
        return None
    probabilities = market.probabilities
    caps = probabilities / tail if tail else (probabilities > 0).astype(np.float64)
    mass = min(2.5 * tail + 2 * assets / count, 1.0)
    chosen = np.zeros(count, dtype=bool)
    weights, guess = programme.domain.centre(), None
    for _ in range(_ROUNDS):
        losses = loss_matrix(market).portfolio(weights)
        if guess is not None:
            edge = upper_quantile(losses, probabilities, tail) if tail else losses[caps > 0].max()
            if not (~chosen & (caps > 0) & (losses >= edge)).any():
                break
        chosen |= (losses >= upper_quantile(losses, probabilities, mass)) & (caps > 0)
        guess = _on_scenarios(programme, market, np.flatnonzero(chosen), caps[chosen])
        if guess is None:
            break
        weights = guess.weights
    return guess


def _on_scenarios(programme: Invested, market: Scenarios, indices: Indices, caps: Array) -> Guess | None:
    """The columns are ``q``, the prices of the rows and of the domain's ends, and that of the capital."""
    losses = loss_matrix(market).rows(indices)
    loss_matrix(market).require_finite(losses.sum())
    limits, domain, (count, assets) = programme.limits, programme.domain, losses.shape
    lifted = Lifted(limits)
    sizes, more = np.abs(lifted.matrix).max(axis=1, initial=1e-300), lifted.purchases
    capped, identity = np.isfinite(domain.upper), np.eye(assets)
    others = np.pad(np.vstack([-identity, identity[capped], -np.ones(assets)]), ((0, 0), (0, more)))
    blocks = [np.pad(losses / programme.unit, ((0, 0), (0, more))), lifted.matrix / sizes[:, None], others]
    cost = np.concatenate([np.zeros(count), lifted.bounds / sizes, -domain.lower, domain.upper[capped], [-1.0]])
    lower, upper = np.zeros(len(cost)), np.full(len(cost), np.inf)
    lower[-1], upper[:count] = -np.inf, caps
    matrix = np.vstack([np.vstack(blocks).T, np.arange(len(cost)) < count])
    sides = np.repeat([0.0, 0.0, 1.0], [assets, more, 1]), np.repeat([0.0, np.inf, 1.0], [assets, more, 1])
    solved = solve_highs(cost, (lower, upper), matrix, sides)
    if solved is None:
        return None
    scenario_weights = feasible_weights(solved.point[:count] / caps, caps, 1.0)
    prices = solved.point[count : count + len(sizes)] * programme.unit / sizes
    return Guess(-solved.prices[:assets], *lifted.lowered(prices), Cut(scenario_weights @ losses))
