"""Distortion risk measures."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbcp.errors import InputError
from rbcp.risk.dual_sets import Core, Part, cumulate
from rbcp.risk.measure import RiskMeasure, check_number
from rbcp.risk.sorting import ascending_order, map_sorted
from rbcp.support.arrays import Array, Indices, is_uniform


class RankWeighted(RiskMeasure):
    """Weights that are the increments of a concave function of the probability, worst loss first."""

    @abstractmethod
    def _distort(self, cumulated: Array) -> Array:
        """The function, on ascending probabilities from 0 to 1."""

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        return self._bind(probabilities)(losses)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(Core(probabilities, self._increments))]

    def _increments(self, above: Array, below: Array) -> Array:
        """The weights in order of ascending loss, from the probabilities cumulated from the worst and the best."""
        return np.diff(self._distort(above))[::-1]

    def _bind(self, probabilities: Array) -> Callable[[Array], Array]:
        count = len(probabilities)
        by_rank = self._increments(*cumulate(probabilities)) if is_uniform(probabilities) else None

        def reweight(losses: Array) -> Array:
            weights = np.empty(count)
            if by_rank is not None:

                def assign(ranks: slice, order: Indices, ordered: Array) -> None:
                    _assign(weights, order, ordered, by_rank[ranks], probabilities[ranks])

                map_sorted(losses, assign)
                return weights
            order, ordered = ascending_order(losses)
            chances = probabilities[order]
            _assign(weights, order, ordered, self._increments(*cumulate(chances)), chances)
            return weights

        return reweight


class FromBothEnds(RankWeighted):
    """Counted from the worst loss, the tiny weight of a huge gain would lose its digits, so gains count from theirs."""

    @abstractmethod
    def _distort_gains(self, cumulated: Array) -> Array:
        """The weight of the best scenarios with this much probability: ``g(1) - g(1 - cumulated)``."""

    @property
    def _middle(self) -> float:
        """The probability of the scenarios that count from the best."""
        return 0.5

    def _increments(self, above: Array, below: Array) -> Array:
        count = int(np.searchsorted(below, self._middle))
        gains, losses = self._distort_gains(below[:count]), self._distort(above[:-count])
        weights = np.empty(len(above) - 1)  # Filled in place, as memory is scarce beside a large matrix.
        np.subtract(gains[1:], gains[:-1], out=weights[: count - 1])
        weights[count - 1] = self._distort(above[-1:])[0] - losses[-1] - gains[-1]
        np.subtract(losses[1:], losses[:-1], out=weights[count:][::-1])
        return weights


def _assign(weights: Array, order: Indices, ordered: Array, increments: Array, chances: Array) -> None:
    """Give each scenario its increment. Tied ones share by probability, so the order of the rows does not matter."""
    weights[order] = increments
    distinct = ordered[1:] != ordered[:-1]
    if distinct.all():
        return
    first, last = np.append(True, distinct), np.append(distinct, True)
    tied = np.flatnonzero(~(first & last))
    starts, chances = np.flatnonzero(first[tied]), chances[tied]
    totals, masses = np.add.reduceat(increments[tied], starts), np.add.reduceat(chances, starts)
    counts = np.diff(starts, append=len(tied))
    weights[order[tied]] = chances / np.repeat(np.where(masses > 0, masses, 1.0), counts) * np.repeat(totals, counts)


@dataclass(frozen=True)
class Distortion(RankWeighted):
    """The mean loss when the probability ``u`` of exceeding any loss is replaced by ``g(u)``.

    ``g`` must be concave and must not decrease, with ``g(0) = 0`` and ``g(1) = 1``. That is checked
    on a grid here, and again on the probabilities at which it is used.

    >>> Distortion(np.sqrt).risk([0.0, 0.0, 0.0, 8.0])  # g(1/4) * 8
    4.0
    """

    g: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.g):
            raise InputError(f"The distortion must be a function of a probability, not {self.g!r}.")
        ends = np.geomspace(1e-12, 1e-3, 64)
        self._distort(np.unique(np.concatenate([np.linspace(0, 1, 2049), ends, 1 - ends])))

    def _distort(self, cumulated: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.g(cumulated.copy()), dtype=np.float64).reshape(cumulated.shape)
            except (TypeError, ValueError):  # Written for one number at a time.
                values = np.array([self.g(float(u)) for u in cumulated], dtype=np.float64)
        _check_shape(cumulated, values)
        return values

    def __repr__(self) -> str:
        return f"Distortion({getattr(self.g, '__name__', self.g)})"


def _check_shape(u: Array, g: Array) -> None:
    rounding = 1e-13
    if not np.isfinite(g).all():
        raise InputError(f"The distortion is not a finite number at {u[~np.isfinite(g)][0]:g}.")
    if abs(g[0]) > 1e-12 or abs(g[-1] - 1) > 1e-12:
        raise InputError(f"A distortion needs g(0) = 0 and g(1) = 1, but these are {g[0]:g} and {g[-1]:g}.")
    width, rise = np.diff(u), np.diff(g)
    if rise.min() < -rounding:
        raise InputError(f"The distortion decreases after {u[rise.argmin()]:g}, but must never decrease.")
    # Slopes are compared as products, as a width can be zero.
    bend = rise[1:] * width[:-1] - rise[:-1] * width[1:] - rounding * (width[1:] + width[:-1])
    if bend.size and bend.max() > 0:
        raise InputError(
            f"The distortion is not concave near {u[1 + bend.argmax()]:g}, so its risk is not convex and no "
            "answer could be certified. Use a concave function, such as the square root."
        )


@dataclass(frozen=True)
class PowerDistortion(FromBothEnds):
    """The distortion ``g(u) = u ** exponent``, for an exponent in (0, 1]; by default the square root."""

    exponent: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < check_number(self.exponent, "The exponent") <= 1:
            raise InputError(f"The exponent is {self.exponent:g}, but u ** exponent is concave only in (0, 1].")

    def _distort(self, cumulated: Array) -> Array:
        return cumulated**self.exponent

    def _distort_gains(self, cumulated: Array) -> Array:
        return _dual_power(cumulated, self.exponent)


@dataclass(frozen=True)
class DualPowerDistortion(FromBothEnds):
    """The distortion ``g(u) = 1 - (1 - u) ** exponent``: the mean of the worst of ``exponent`` draws."""

    exponent: float = 2.0

    def __post_init__(self) -> None:
        if check_number(self.exponent, "The exponent") < 1:
            raise InputError(f"The exponent is {self.exponent:g}, but a dual power is concave only from 1 up.")

    def _distort(self, cumulated: Array) -> Array:
        return _dual_power(cumulated, self.exponent)

    def _distort_gains(self, cumulated: Array) -> Array:
        return cumulated**self.exponent

    @property
    def _middle(self) -> float:
        return float(0.5 ** (1 / self.exponent))


def _dual_power(cumulated: Array, exponent: float) -> Array:
    with np.errstate(divide="ignore"):
        return -np.expm1(exponent * np.log1p(-np.minimum(cumulated, 1.0)))


@dataclass(frozen=True)
class WangDistortion(FromBothEnds):
    """The distortion ``g(u) = Phi(Phi^-1(u) + shift)``: a normal loss's mean plus ``shift`` deviations."""

    shift: float = 1.0

    def __post_init__(self) -> None:
        if check_number(self.shift, "The shift") < 0:
            raise InputError(f"The shift is {self.shift:g}, but Wang's distortion is concave only from 0 up.")

    def _distort(self, cumulated: Array) -> Array:
        return _shifted_normal(cumulated, self.shift)

    def _distort_gains(self, cumulated: Array) -> Array:
        return _shifted_normal(cumulated, -self.shift)


def _shifted_normal(cumulated: Array, shift: float) -> Array:
    from scipy.special import ndtr, ndtri

    return ndtr(ndtri(cumulated) + shift)
