"""Entropic value-at-risk."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rbcp.risk.densities import Piece, ball, entropy
from rbcp.risk.dual_sets import DualSet, Face, Part, weighted_root
from rbcp.risk.measure import RiskMeasure, check_level
from rbcp.support.arrays import Array, is_uniform

# Maps a kernel of (losses, probabilities, *arguments) over the pieces of a loss vector.
MapPieces = Callable[..., list[Any]]
# The exponent that is given to a worst loss whose probability is near the smallest float.
_LIFT = 100.0


def divergence_radius(level: float) -> float:
    """The largest Kullback-Leibler divergence of the weights of an EVaR at this level."""
    return -math.log1p(-level)


def one_piece(losses: Array, probabilities: Array) -> MapPieces:
    """The map over a vector that is all in one place."""
    return lambda kernel, *args: [kernel(losses, probabilities, *args)]


class Tilt(NamedTuple):
    """The weights ``p exp(rate (loss - pivot)) / total``. An infinite rate keeps the worst loss alone."""

    rate: float
    pivot: float
    total: float
    risk: float

    def weights(self, losses: Array, probabilities: Array) -> Array:
        if math.isinf(self.rate):
            return np.where(losses == self.pivot, probabilities / self.total, 0.0)
        weights, factor = _unnormalised(losses - self.pivot, probabilities, self.rate)
        weights *= factor / self.total
        return weights


def _unnormalised(shifted: Array, probabilities: Array, rate: float) -> tuple[Array, float]:
    """``p exp(rate * shifted)``, as a vector and a factor: equal probabilities need no sweep of their own."""
    weights = shifted * rate
    if is_uniform(probabilities):
        return np.exp(weights, out=weights), probabilities[0]
    np.minimum(weights, 2 * _LIFT, out=weights)  # Only an impossible scenario can be that high.
    np.exp(weights, out=weights)
    weights *= probabilities
    return weights, 1.0


def _extremes(losses: Array, probabilities: Array) -> tuple[float, float]:
    """The worst possible loss and its probability."""
    worst = losses.max() if is_uniform(probabilities) else losses.max(where=probabilities > 0, initial=-np.inf)
    return worst, probabilities[losses == worst].sum()


def _moments(losses: Array, probabilities: Array, pivot: float, rate: float) -> tuple[float, float, float]:
    shifted = losses - pivot
    weights, factor = _unnormalised(shifted, probabilities, rate)
    total, first = weights.sum(), float(weights @ shifted)
    weights *= shifted
    return factor * total, factor * first, factor * float(weights @ shifted)


def worst_loss(map_pieces: MapPieces) -> tuple[float, float]:
    """The worst possible loss of a vector in pieces, and its probability."""
    worsts, masses = np.array(map_pieces(_extremes)).T
    worst = worsts.max()
    return float(worst), float(masses[worsts == worst].sum())


def pivot_for(worst: float, mass: float, rate: float) -> float:
    """The worst loss, or less if it has so little ``mass`` that the tilted probabilities could all underflow."""
    return worst if mass > 1e-280 else worst - _LIFT / rate


def tilt_at(map_pieces: MapPieces, pivot: float, rate: float) -> tuple[float, float, float]:
    """The total of the tilted probabilities, and under them the mean and variance of ``loss - pivot``."""
    total, first, second = np.sum(map_pieces(_moments, pivot, rate), axis=0)
    return float(total), float(first / total), float(max(second / total - (first / total) ** 2, 0.0))


def find_tilt(map_pieces: MapPieces, radius: float, rate: float | None = None) -> Tilt:
    """The tilt whose Kullback-Leibler divergence is ``radius``; ``rate`` is a guess at its rate."""
    worst, mass = worst_loss(map_pieces)
    if not (math.isfinite(worst) and mass > 0) or -math.log(mass) <= radius * (1 + 1e-14):
        return Tilt(math.inf, worst, mass, worst)
    if rate is None or math.isinf(rate):
        _, mean, variance = tilt_at(map_pieces, worst, 0.0)
        rate = min(math.sqrt(2 * radius / variance) if variance else math.inf, (radius - math.log(mass)) / -mean)
    low, high, reach = 0.0, math.inf, 1.0
    inside = Tilt(0.0, worst, 1.0, worst)
    for _ in range(200):
        pivot = pivot_for(worst, mass, rate)
        total, mean, variance = tilt_at(map_pieces, pivot, rate)
        divergence = rate * mean - math.log(total)
        tilt = Tilt(rate, pivot, total, pivot + (math.log(total) + radius) / rate)
        if not abs(divergence - radius) > 2e-14 * (1 + radius + rate * abs(mean)):
            return tilt
        if divergence < radius:
            low, inside = rate, tilt
        else:
            high = rate
        if high - low <= 4e-16 * low:
            break
        # Newton's step between logarithms is exact for a normal law, whose divergence is quadratic.
        slope = rate * rate * variance
        step = math.log(radius / divergence) * divergence / slope if min(divergence, slope) > 0 else math.inf
        if abs(step) > reach:
            step, reach = math.copysign(reach, radius - divergence), min(2 * reach, 16.0)
        rate *= math.exp(step)
        if not low < rate < high:
            rate = math.sqrt(low * high) if low and high < math.inf else (high / 2 if not low else 2 * low)
    return inside


class DivergenceBall(DualSet):
    """The weights within a Kullback-Leibler divergence of the probabilities.

    Nearness is by that divergence too, so a centre is the logarithm of a density, and a projection is a tilt.
    """

    size = 3.0

    def __init__(self, probabilities: Array, radius: float) -> None:
        super().__init__(probabilities)
        self.radius = radius
        self._rate: float | None = None

    def project(self, target: Array) -> Face:
        pieces = one_piece(target, self.probabilities)
        tilt = find_tilt(pieces, self.radius, self._rate)
        self._rate, on_edge = tilt.rate, tilt.rate < 1
        if not on_edge:
            tilt = Tilt(1.0, tilt.pivot, tilt_at(pieces, tilt.pivot, 1.0)[0], math.nan)
        weights = tilt.weights(target, self.probabilities)
        # Without a floor, a scenario that was far from the worst could never come back.
        centre = np.maximum(tilt.rate * (target - tilt.pivot) - math.log(tilt.total), -30.0)
        return Face(weights, centre, partial(weighted_root, tilt.rate * weights, [1.0, centre] if on_edge else [1.0]))


@dataclass(frozen=True)
class EVaR(RiskMeasure):
    """Entropic value-at-risk: the least ``t log(E[exp(loss / t)] / (1 - level))`` over ``t > 0``.

    It lies between Expected Shortfall and the worst loss, and is the worst loss once that has a
    probability of ``1 - level`` or more.

    >>> EVaR(0.9).risk(range(1, 11))
    10.0
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_level(self.level))

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        tilt = find_tilt(one_piece(losses, probabilities), divergence_radius(self.level))
        return tilt.weights(losses, probabilities)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(DivergenceBall(probabilities, divergence_radius(self.level)))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(ball(partial(entropy, divergence_radius(self.level))))]
