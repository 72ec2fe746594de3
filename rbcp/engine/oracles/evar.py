"""The oracle of EVaR, which needs no vector of length N in one place."""

from functools import cache

import numpy as np

from rbcp.data.losses import LossMatrix
from rbcp.data.scenarios import Scenarios, scenarios_of
from rbcp.data.stores import Block
from rbcp.data.stores.local import ArrayStore
from rbcp.engine.oracles.base import Evaluation
from rbcp.engine.oracles.scenario import ScenarioOracle
from rbcp.risk.evar import EVaR, Tilt, divergence_radius, find_tilt
from rbcp.support.arrays import Array
from rbcp.support.linalg import conditional_covariance


@cache
def _lottery() -> Array:
    return np.random.default_rng(0).random(1 << 16)


def _tilted(block: Block, losses: Array, tilt: Tilt, floor: float) -> tuple[Array, float, Array, Array]:
    """The weighted sum of the rows, the sum of squared weights, and a weighted sample of the rows.

    A row whose weight reaches ``floor`` is always in the sample; a lighter one, in proportion.
    """
    weights = tilt.weights(losses, block.probabilities)
    lots = _lottery()[: len(weights)] if len(weights) <= 1 << 16 else np.resize(_lottery(), len(weights))
    chosen = np.flatnonzero(weights > floor * lots)
    squares = float(weights @ weights)
    return block.combine(weights), squares, block.values[chosen], np.maximum(weights[chosen], floor)


def worst_share(weights: Array, losses: Array, risk: float) -> float:
    """The largest part of the risk that one scenario carries."""
    return float((weights * losses).max(initial=0.0)) / risk if risk > 0 else 0.0


class EVaROracle(ScenarioOracle):
    """Searches for the tilt from where it last was, and estimates the Hessian from the heavy scenarios."""

    def __init__(self, market: Scenarios, measure: EVaR) -> None:
        super().__init__(market, measure)
        self._radius = divergence_radius(measure.level)
        scenarios, assets = market.shape
        # The more rows are sampled the fewer passes it takes, so their number grows with the cost of a pass.
        affordable = max(4 * assets, (1 << 19) // assets, min(scenarios // 128, (1 << 22) // assets))
        self._floor = 1 / min(400 * assets + 1000, affordable)
        self.rate: float | None = None
        self._sampled: tuple[Array, Array] | None = None

    def evaluate(self, exposures: Array) -> Evaluation:
        self._sampled = None
        losses = self.store.project(self.sign * exposures)
        with np.errstate(all="ignore"):
            tilt = find_tilt(losses.map, self._radius, self.rate)
        self.matrix.require_finite([tilt.risk, tilt.total])
        sums, squares, rows, weights = zip(*losses.map_blocks(_tilted, tilt, self._floor), strict=True)
        self.rate, self._sampled = tilt.rate, (np.concatenate(rows), np.concatenate(weights))
        share = worst_share(self._sampled[1], self.sign * (self._sampled[0] @ exposures), tilt.risk)
        return Evaluation(exposures, tilt.risk, self._cut(exposures, np.sum(sums, axis=0)), 1 / sum(squares), share)

    def hessian(self, evaluation: Evaluation) -> Array | None:
        """The tilt's rate times the tilted covariance of the assets, given the portfolio's loss."""
        if self._sampled is None or self.rate is None or np.isinf(self.rate):
            return None
        return self.rate * conditional_covariance(*self._sampled, evaluation.exposures)

    def miniature(self, evaluation: Evaluation) -> "EVaROracle | None":
        """An oracle on the sampled rows alone, with the same risk and slope at the latest evaluation."""
        if self._sampled is None or self.rate is None or np.isinf(self.rate):
            return None
        rows, weights = self._sampled
        weights = weights / weights.sum()
        losses = self.sign * rows
        losses += evaluation.cut.marginal - weights @ losses  # This takes out the error of the sampling.
        # The probabilities that the present tilt turns into these weights, and their divergence from them.
        exponents = -self.rate * (losses @ evaluation.exposures)
        exponents -= exponents.max()
        probabilities = weights * np.exp(exponents)
        radius = np.log(probabilities.sum()) - weights @ exponents
        if not 0.5 < radius < 30:
            return None
        matrix = LossMatrix(ArrayStore(losses), "losses", self.market.names, None)
        matrix.store.probabilities = probabilities / probabilities.sum()
        matrix.checked, matrix.scales = True, self.matrix.scales
        miniature = EVaROracle(scenarios_of(matrix), EVaR(-np.expm1(-radius)))
        miniature.rate = self.rate
        return miniature
