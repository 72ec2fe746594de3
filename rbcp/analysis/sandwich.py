"""The covariance of the weights, from the covariance of the scores and the Hessian on either side of it."""

import math
from collections.abc import Callable

import numpy as np

from rbcp.analysis.scores import Linearisation
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores import Block
from rbcp.results.result import Result
from rbcp.support.arrays import Array
from rbcp.support.linalg import gram


def response(result: Result, hessian: Array) -> Array:
    """The derivative of the weights by the marginal risks, which equal ``risk * budgets / weights``."""
    weights, budgets = result.weights.to_numpy(), result.budgets.to_numpy()
    held = np.flatnonzero(budgets)
    # In these units the budgets' own curvature is 1, whatever the sizes of the weights.
    scales = np.outer(*[weights[held] / np.sqrt(budgets[held] * result.risk)] * 2)
    exposures = np.zeros_like(hessian)
    exposures[np.ix_(held, held)] = -scales * np.linalg.inv(hessian[np.ix_(held, held)] * scales + np.eye(len(held)))
    # Weights are exposures over the size of their sum, or over their absolute sum where the sides cancel.
    net = weights.sum()
    size_slope = np.full(len(weights), net) if abs(net) > 0.5 else np.sign(weights)
    return exposures - np.outer(weights, size_slope @ exposures)


def _score_sums(block: Block, scores: Callable[[Array], Array], sign: float) -> tuple[Array, Array, Array]:
    weighted = scores(sign * block.values) * block.probabilities[:, None]
    return weighted.sum(axis=0), np.ascontiguousarray(block.probabilities) @ weighted, weighted.T @ weighted


def independent_covariance(market: Scenarios, result: Result, linearisation: Linearisation) -> Array:
    """For independent rows. It takes one pass, a block at a time."""
    parts = loss_matrix(market).store.map(_score_sums, linearisation.scores, loss_matrix(market).sign)
    mean, first, second = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    cross = np.outer(first, mean)
    scatter = second - cross - cross.T + (market.probabilities @ market.probabilities) * np.outer(mean, mean)
    slopes = response(result, linearisation.hessian)
    return slopes @ scatter @ slopes.T


def dependent_covariance(
    market: Scenarios, result: Result, linearisation: Linearisation, block: int | None
) -> tuple[Array, int]:
    """Newey and West's estimate for a history, and the length of block that it used."""
    probabilities = market.probabilities
    scores = linearisation.scores(loss_matrix(market).rows())
    scores -= probabilities @ scores
    influence = (scores * probabilities[:, None]) @ response(result, linearisation.hessian).T
    block = block or _block_length(influence)
    # Squared sums over every window of that length give Bartlett's weights, and a positive semidefinite matrix.
    running = np.cumsum(np.pad(influence, ((block, block - 1), (0, 0))), axis=0)
    return gram(running[block:] - running[:-block]) / block, block


def default_block(count: int) -> int:
    return math.ceil(count ** (1 / 3))


def _block_length(series: Array) -> int:
    """Andrews' rule from first-order autocorrelations. Those miss clustered volatility, hence the floor."""
    count = len(series)
    squares = np.einsum("ti,ti->i", series, series)
    products = np.einsum("ti,ti->i", series[1:], series[:-1])
    correlations = np.clip(np.divide(products, squares, out=np.zeros(len(squares)), where=squares > 0), -0.97, 0.97)
    persistence = np.mean((2 * correlations / (1 - correlations**2)) ** 2)
    return min(max(math.ceil(1.1447 * (persistence * count) ** (1 / 3)), default_block(count)), max(count // 4, 1))
