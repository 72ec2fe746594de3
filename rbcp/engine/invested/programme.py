"""The statement of a fully invested programme, and of its answer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rbcp.engine.limits import CANCELLED, Limits
from rbcp.engine.oracles.base import Cut, Oracle
from rbcp.support.arrays import Array

# With short sales, weights are sought within this multiple of the capital. By convexity, an optimum strictly
# inside is the optimum without the bound.
REACH = 100.0
_DWARFS = 30.0


@dataclass(frozen=True)
class Domain:
    """Weights that sum to 1, each within its ``lower`` and ``upper`` end.

    ``open`` says that the programme's functions are steep without limit at zero, so steps must stay clear of it.
    """

    lower: Array
    upper: Array
    open: bool = False

    @classmethod
    def long_only(cls, assets: int) -> Domain:
        return cls(np.zeros(assets), np.full(assets, np.inf))

    @classmethod
    def sided(cls, sides: Array) -> Domain:
        """Long where ``sides`` is 1, short where it is -1, and not held where it is 0."""
        reach = REACH if sides.min() < 0 else np.inf
        return cls(np.where(sides < 0, -REACH, 0.0), np.where(sides > 0, reach, 0.0))

    @classmethod
    def free(cls, assets: int) -> Domain:
        return cls(np.full(assets, -REACH), np.full(assets, REACH))

    def within(self, reach: Array) -> Domain:
        """The part of a domain with short sales in which no position is larger than ``reach``, if there is one."""
        lower, upper = np.maximum(self.lower, -reach), np.minimum(self.upper, reach)
        return Domain(lower, upper, self.open) if lower.min() < 0 and upper.sum() > 2 else self

    def widened(self) -> Domain:
        """A domain with short sales, out to where the sides count as cancelling."""
        times = 1 / (CANCELLED * REACH)
        lower, upper = (np.where(np.abs(end) >= REACH, times * end, end) for end in (self.lower, self.upper))
        return Domain(lower, upper, self.open)

    def centre(self) -> Array:
        """Equal long weights, which pay for short ones of half their total size."""
        long, short = self.upper > 0, (self.upper <= 0) & (self.lower < 0)
        owed = 0.5 if short.any() else 0.0
        return long * (1 + owed) / max(long.sum(), 1) - short * owed / max(short.sum(), 1)

    def snapped(self, weights: Array, factors: Array | float = 1.0) -> Array:
        """A solver's point with its rounding errors removed, so that it lies in the domain."""
        weights = np.clip(np.where(np.abs(weights) < 1e-14 * factors, 0.0, weights), self.lower, self.upper)
        missing = 1 - weights.sum()
        room = self.upper - weights if missing > 0 else weights - self.lower
        if abs(missing) > 1e-9:
            room = np.minimum(room, REACH * factors)
            return np.clip(weights + missing * room / room.sum(), self.lower, self.upper)
        weights[np.minimum(room, np.abs(weights)).argmax()] += missing
        return weights

    def least(self, slope: Array) -> float:
        """The minimum of ``slope @ weights``: from the lower ends, fill the cheapest assets first."""
        order = np.argsort(slope)
        filled = np.minimum(np.cumsum((self.upper - self.lower)[order]), 1 - self.lower.sum())
        # The marginal asset's slope is taken out first, or large long and short terms would cancel.
        price = slope[order[np.searchsorted(filled, filled[-1])]]
        return float(price + (slope - price)[order] @ (self.lower[order] + np.diff(filled, prepend=0.0)))


class Sizes(NamedTuple):
    """How large the terms of an objective are: ``linear @ abs(w) + (squared @ abs(w)) ** 2``."""

    linear: Array
    squared: Array

    def at(self, weights: Array) -> float:
        return float(self.linear @ np.abs(weights) + (self.squared @ np.abs(weights)) ** 2)

    def alone(self) -> Array:
        return self.linear + self.squared**2


@dataclass(frozen=True)
class Invested:
    """Minimise what ``oracle`` calls the risk over ``domain``, subject to ``limits``.

    ``unit`` is a typical size of the objective. The gap is relative to the objective, or to ``floor`` units where
    that is more, as the objective may be near zero. ``cuts`` are rows known to lie below the objective. With
    ``sizes``, the unit is only a first guess at that of the best portfolio. A lower bound of ``enough`` closes the gap,
    and so does an objective of ``plenty`` or less. No weights have an objective of a size beyond ``largest``.
    """

    oracle: Oracle
    limits: Limits
    domain: Domain
    unit: float
    floor: float = 0.01
    cuts: Array | None = None
    sizes: Sizes | None = None
    enough: float = np.inf
    plenty: float = -np.inf
    largest: float = np.inf

    def __post_init__(self) -> None:
        # The coefficient of an asset of which a trace is held must not set how closely a limit is met.
        usual = self.factors if self.factors.min() < 1 else None
        if usual is not self.limits.usual:
            object.__setattr__(self, "limits", replace(self.limits, usual=usual))

    @classmethod
    def sized(cls, oracle: Oracle, limits: Limits, domain: Domain, sizes: Sizes, floor: float = 0.01) -> Invested:
        alone = sizes.alone()
        unit = float(np.quantile(alone[alone > 0], 0.5, method="lower")) if alone.any() else 1.0
        return cls(oracle, limits, domain, unit, floor, sizes=sizes)

    @property
    def factors(self) -> Array:
        """The weight for which each variable of the master stands: 1, or less for an asset that dwarfs the unit."""
        if self.sizes is None:
            return np.ones(len(self.domain.lower))
        excess = np.maximum(self.sizes.linear / self.unit, self.sizes.squared / np.sqrt(self.unit)) / _DWARFS
        return 1 / np.maximum(excess, 1.0)

    def gap(self, lower: float, upper: float) -> float:
        if lower >= self.enough or upper <= self.plenty:
            return 0.0
        return max(upper - lower, 0.0) / self.yardstick(upper)

    def yardstick(self, value: float) -> float:
        """What the gap is relative to, at this value of the objective."""
        return max(abs(value), min(self.floor * self.unit, self.largest))


class Guess(NamedTuple):
    """Weights from a direct method, with prices for the rows and then for the convex limits.

    A price that is left out is zero. ``tangents``, by the number of their limit, and ``cut`` are the subgradients that
    prove optimality, if not those at the weights.
    """

    weights: Array
    prices: Array
    tangents: dict[int, Array]
    cut: Cut | None = None


class Minimum(NamedTuple):
    """The best weights, the combination of cuts behind the lower bound, and the multipliers of limits that bind."""

    weights: Array
    value: float
    marginal: Array
    gap: float
    iterations: int
    multipliers: dict[str, float]
    effective_scenarios: float | None


class Outgrown(Exception):
    """The objective is so many of the programme's units that it needs a larger one.

    ``met`` tells whether any weights were seen to meet the limits.
    """

    def __init__(self, *, met: bool) -> None:
        self.met = met
