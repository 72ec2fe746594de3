"""Kernel-smoothed Expected Shortfall."""

import math
from dataclasses import dataclass

import numpy as np

from rbcp.risk.measure import RiskMeasure, check_level, check_positive
from rbcp.risk.roots import weights_at_root
from rbcp.risk.shortfall import ExpectedShortfall, upper_quantile
from rbcp.support.arrays import Array

# The normal law has no mass that a double could hold beyond this many deviations.
_REACH = 9.0


@dataclass(frozen=True)
class SmoothedShortfall(RiskMeasure):
    """Expected Shortfall under a kernel estimate of the density, after Asimit et al. It has no kinks.

    Each scenario is spread by a normal kernel with ``bandwidth ** 2`` times the assets' covariance, so
    the portfolio's loss gains independent noise of ``bandwidth`` times its volatility. That keeps the
    measure convex, homogeneous and free of units. The default is ``0.2 * n ** (-1 / 3)``, where ``n``
    is the effective number of scenarios, ``1 / sum(probabilities ** 2)``.

    >>> round(SmoothedShortfall(0.75, bandwidth=0.1).risk([-1.0, 1.0]), 4)  # 1 + 0.1 * sqrt(2 / pi)
    1.0798
    """

    level: float = 0.95
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", check_positive(self.bandwidth, "The bandwidth"))

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        from scipy.special import ndtr, ndtri

        tail = 1 - self.level
        bandwidth = self.bandwidth or 0.2 * float(probabilities @ probabilities) ** (1 / 3)
        centred = losses - probabilities @ losses
        centred -= probabilities @ centred
        volatility = math.sqrt(probabilities @ centred**2)
        if not bandwidth * volatility:
            return ExpectedShortfall(self.level).reweight(losses, probabilities)
        # The noise moves the value-at-risk by less than its reach, so only the scenarios near it enter the search.
        scores = (centred - upper_quantile(centred, probabilities, tail)) / (bandwidth * volatility)
        weights = probabilities * (scores > 2 * _REACH)
        near = np.flatnonzero(np.abs(scores) <= 2 * _REACH)
        scores, chances, rest = scores[near], probabilities[near], tail - weights.sum()

        def trial(shift: float) -> tuple[float, Array]:
            fractions = ndtr(scores + shift)
            return float(chances @ fractions - rest), fractions

        fractions = weights_at_root(trial, -_REACH, _REACH)
        weights[near] = chances * fractions
        # The mean of the noise over the tail is the slope by its size, which grows with the volatility.
        noise = chances @ np.exp(-(ndtri(np.clip(fractions, 0, 1)) ** 2) / 2) / math.sqrt(2 * math.pi)
        # Of a constant loss, centring leaves rounding of one sign, which must add nothing to the total weight.
        weights += (noise * bandwidth / volatility) * probabilities * (centred - probabilities @ centred)
        weights /= tail
        return weights
