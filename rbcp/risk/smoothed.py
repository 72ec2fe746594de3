"""Kernel-smoothed Expected Shortfall."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rbcp.risk.densities import Densities, Piece
from rbcp.risk.dual_sets import DualSet, Face, Matrix, Part, sampled, weighted_root
from rbcp.risk.measure import RiskMeasure, check_level, check_positive
from rbcp.risk.roots import weights_at_root
from rbcp.risk.shortfall import ExpectedShortfall, upper_quantile
from rbcp.support.arrays import EPSILON, Array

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
        return _Kernel(probabilities, self).project(losses).weights

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(_Kernel(probabilities, self))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        tail, bandwidth = 1 - self.level, _bandwidth(self, probabilities)
        return [Piece(Densities(1 / tail, whole=True, penalty=partial(_noise, tail), bandwidth=bandwidth))]


def _bandwidth(measure: SmoothedShortfall, probabilities: Array) -> float:
    return measure.bandwidth or 0.2 * float(probabilities @ probabilities) ** (1 / 3)


def _noise(tail: float, density: Array) -> tuple[Array, Array, Array]:
    """Minus what a scenario's noise adds to the risk, when this much of it lies in the tail, and its two slopes."""
    from scipy.special import ndtri

    quantiles = ndtri(np.clip(tail * density, 1e-300, 1 - EPSILON))
    heights = np.exp(-(quantiles**2) / 2) / (math.sqrt(2 * math.pi) * tail)
    return -heights, quantiles, 1 / heights


class _Kernel(DualSet):
    """The measure has no kinks, so a projection is its gradient."""

    def __init__(self, probabilities: Array, measure: SmoothedShortfall) -> None:
        super().__init__(probabilities)
        self._level = measure.level
        self._bandwidth = _bandwidth(measure, probabilities)

    def project(self, target: Array) -> Face:
        from scipy.special import ndtr, ndtri

        probabilities, tail, bandwidth = self.probabilities, 1 - self._level, self._bandwidth
        centred = target - probabilities @ target
        centred -= probabilities @ centred
        volatility, centre = math.sqrt(probabilities @ centred**2), np.zeros(len(target))
        if not bandwidth * volatility:
            weights = ExpectedShortfall(self._level).reweight(target, probabilities)
            return Face(weights, centre, partial(weighted_root, centre, []))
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
        quantiles = ndtri(np.clip(fractions, 0, 1))
        heights = chances * np.exp(-(quantiles**2) / 2) / math.sqrt(2 * math.pi)
        # The mean of the noise over the tail is the slope by its size, which grows with the volatility. Of a constant
        # loss, centring leaves rounding of one sign, which must add nothing to the total weight.
        widening = bandwidth / volatility * probabilities * (centred - probabilities @ centred)
        weights += heights.sum() * widening
        weights /= tail

        def root(matrix: Matrix) -> Array:
            """Scenarios cross the value-at-risk, less what the kernel widens by; and the volatility bends too."""
            crossing = heights / (tail * bandwidth * volatility)
            drawn, curvatures = sampled(crossing, matrix.enough(crossing.sum()))
            rows = matrix.take(near[drawn]) - np.outer(quantiles[drawn], matrix.combine(widening))
            rows -= curvatures @ rows / curvatures.sum()
            rows *= np.sqrt(curvatures)[:, None]
            bends = heights.sum() * bandwidth / (tail * volatility) * probabilities
            return np.vstack([rows, weighted_root(bends, [1.0, centred], matrix)])

        return Face(weights, centre, root)
