"""The oracle of any measure on scenarios."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg.blas import dasum

from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.engine.oracles.base import Cut, Evaluation, Oracle
from rbcp.errors import InputError
from rbcp.risk.measure import RiskMeasure, Traits
from rbcp.support.arrays import Array
from rbcp.support.linalg import gram


def scenario_weights(market: Scenarios, measure: RiskMeasure, exposures: Array) -> Array:
    """The measure's ``q`` at these exposures."""
    losses = loss_matrix(market).portfolio(exposures)
    return np.asarray(measure.reweight(losses, market.probabilities), dtype=np.float64)


class ScenarioOracle(Oracle):
    """Two passes a call: one for the portfolio losses, one to turn their weights into a cut."""

    def __init__(self, market: Scenarios, measure: RiskMeasure) -> None:
        self.market, self.measure = market, measure
        self.matrix = loss_matrix(market)
        self.store, self.sign = self.matrix.store, self.matrix.sign
        self.homogeneous = measure.homogeneous

    @cached_property
    def _reweight(self) -> Callable[[Array], tuple[Array, float]]:
        return Traits(self.measure).bind_cut(self.market.probabilities)

    def _inspect(self, losses: Array, weights: Array) -> None:
        """A subclass's chance to keep what it needs of an evaluation."""

    def evaluate(self, exposures: Array) -> Evaluation:
        reweight = self._reweight  # Made first, so that the losses can take the place of its temporary vectors.
        losses = self.matrix.portfolio(exposures)
        self.matrix.require_finite(losses)
        losses.flags.writeable = False
        weights, penalty = reweight(losses)
        weights, intercept = np.asarray(weights, dtype=np.float64), -penalty
        if weights.shape != losses.shape or not np.isfinite(squares := float(weights @ weights)):
            raise InputError(
                f"{self.measure!r}.reweight must return one finite weight for each of the {len(losses)} scenarios."
            )
        self._inspect(losses, weights)
        effective = float(dasum(weights)) ** 2 / squares if squares else None
        cut = self._cut(exposures, self.store.combine(weights), intercept)
        return Evaluation(exposures, float(weights @ losses) + intercept, cut, effective)

    def _cut(self, exposures: Array, combination: Array, intercept: float = 0.0) -> Cut:
        """The cut at ``exposures``, from the weighted sum of the rows as they are stored."""
        self.matrix.require_finite(combination)
        again = partial(scenario_weights, self.market, self.measure, exposures)
        return Cut(self.sign * combination, intercept, scenario_weights=again)

    def covariance(self) -> Array:
        return self._covariance

    @cached_property
    def _covariance(self) -> Array:
        values, probabilities, _ = self.matrix.sample
        mean = probabilities @ values
        equal = probabilities.min() == probabilities.max()
        second = gram(values) / len(values) if equal else gram(values, probabilities)
        return second - np.outer(mean, mean)
