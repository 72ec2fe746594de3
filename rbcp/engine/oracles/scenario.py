"""The oracle of any measure on scenarios."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg.blas import dasum

from rbcp.data.scenarios import Scenarios
from rbcp.engine.oracles.base import Cut, Evaluation, Oracle
from rbcp.errors import InputError
from rbcp.risk.measure import RiskMeasure
from rbcp.support.arrays import Array
from rbcp.support.linalg import gram


def scenario_weights(market: Scenarios, measure: RiskMeasure, exposures: Array) -> Array:
    """The measure's ``q`` at these exposures."""
    losses = market._losses(exposures)
    return np.asarray(measure.reweight(losses, market.probabilities), dtype=np.float64)


class ScenarioOracle(Oracle):
    """Two passes a call: one for the portfolio losses, one to turn their weights into a cut."""

    def __init__(self, market: Scenarios, measure: RiskMeasure) -> None:
        self.market, self.measure = market, measure
        self.store, self.sign = market._store, market._sign
        self.homogeneous = measure.homogeneous

    @cached_property
    def _reweight(self) -> Callable[[Array], tuple[Array, float]]:
        return self.measure._bind_cut(self.market.probabilities)

    def _inspect(self, losses: Array, weights: Array) -> None:
        """A subclass's chance to keep what it needs of an evaluation."""

    def evaluate(self, exposures: Array) -> Evaluation:
        reweight = self._reweight  # Made first, so that the losses can take the place of its temporary vectors.
        losses = self.market._losses(exposures)
        self.market._require_finite(losses)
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
        self.market._require_finite(combination)
        again = partial(scenario_weights, self.market, self.measure, exposures)
        return Cut(self.sign * combination, intercept, scenario_weights=again)

    def covariance(self) -> Array:
        return self._covariance

    @cached_property
    def _covariance(self) -> Array:
        values, probabilities, _ = self.market._sample
        mean = probabilities @ values
        equal = probabilities.min() == probabilities.max()
        second = gram(values) / len(values) if equal else gram(values, probabilities)
        return second - np.outer(mean, mean)
