"""Constraints on weights in the form that the engine reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rbcp.data.assets import Market
from rbcp.engine.oracles.base import Cut, Oracle
from rbcp.support.arrays import EPSILON, Array, Indices
from rbcp.support.pickling import PickledByName

# Weights are promised to meet their constraints to 1e-9.
FEASIBLE = 2e-10
# The default gap leaves exposures uncertain at about this part of their gross, and with them the sign of their sum.
CANCELLED = 1e-4
NET_LONG = "net exposure > 0"


class Tangent(NamedTuple):
    """A valid ``slope`` by exposure of the convex limit with this ``number``, and the ``bound`` behind it."""

    number: int
    slope: Array
    bound: float


class ConvexLimit(ABC):
    """``excess(weights) <= 0`` for a convex function, which the master learns through cuts.

    The weights of exposures ``u`` are ``u / total(u)``.
    """

    label: str
    normal: Array | float = 1.0
    bound = 0.0  # Of the latest slope.

    def total(self, exposures: Array) -> float:
        return float((self.normal * exposures).sum())

    def slope(self, gradient: Array, bound: float) -> Array:
        """``gradient @ weights <= bound`` as a slope by exposure."""
        self.bound = bound
        return gradient - bound * self.normal

    def slope_of_cut(self, cut: Cut, cap: float) -> Array:
        """``cut(weights - middle()) <= cap`` as a slope by exposure."""
        middle = self.middle()
        return self.slope(cut.marginal, cap - cut.intercept + (0.0 if middle is None else float(cut.marginal @ middle)))

    @abstractmethod
    def tangent(self, exposures: Array) -> Array:
        """A slope with ``slope @ u <= total(u) * excess(u / total(u))`` for all ``u``.

        The two are equal at ``exposures``, unless the slope cuts those off, or their sides cancel.
        """

    def hessian(self, exposures: Array) -> Array | None:
        """The Hessian of that right-hand side at the latest tangent, if a good estimate is at hand."""
        return None

    def leave_out(self, assets: Indices) -> None:  # noqa: B027 - most limits have a slope at zero
        """From now on, the weights of these assets are zero."""

    def middle(self) -> Array | None:
        """Weights at which the excess is least, if they are known without a search."""
        return None

    def capped(self) -> tuple[Oracle, float] | None:
        """The oracle and the cap, if this limit is ``risk(weights - middle()) <= cap``."""
        return None

    def scales(self) -> Array | None:
        """The size of its terms for a unit of each asset, if that can differ by orders."""
        return None

    def doubt(self, weights: Array) -> str | None:
        """A note, if the data have too few digits to tell that these weights meet it."""
        return None


class Distance(ConvexLimit):
    """``sum(abs(weights - centre)) <= radius``. The engine knows this shape, which cuts are slow to learn."""

    def __init__(self, centre: Array, radius: float) -> None:
        self.centre, self.radius = centre, radius

    def tangent(self, exposures: Array) -> Array:
        return self.plane(np.sign(exposures - self.centre * self.total(exposures)))

    def plane(self, directions: Array) -> Array:
        """The valid slope for any ``directions`` between -1 and 1."""
        slope = self.slope(directions, float(directions @ self.centre) + self.radius)
        # Where the cap is just the trade that the total forces, what rounding leaves would pass for a limit.
        return np.where(np.abs(slope) > 8 * EPSILON * (np.abs(self.centre).sum() + abs(self.radius)), slope, 0.0)

    def plane_of_held(self, held: Indices, directions: Array) -> Array:
        """The same, with directions for the assets that are held. The others are sold off."""
        whole = -np.sign(self.centre)
        whole[held] = np.clip(directions, -1.0, 1.0)
        return self.plane(whole)

    def left_for(self, held: Indices) -> float:
        """What selling off the other assets leaves of the radius."""
        return self.radius - float(np.abs(np.delete(self.centre, held)).sum())

    def middle(self) -> Array:
        return self.centre


@dataclass(frozen=True)
class Limits:
    """``matrix @ weights <= bounds``, with a label for each row, and any convex limits.

    The weights of exposures ``v`` are ``v / sum(normal * v)``: the ``normal`` is 1, or for gross weights the signs.
    """

    labels: Sequence[str]
    matrix: Array
    bounds: Array
    convex: Sequence[ConvexLimit] = ()
    normal: Array | float = 1.0
    patient: bool = False  # Whether a run goes on where the sides cancel.
    allowance: float = FEASIBLE  # By how much weights may exceed them.
    usual: Array | None = None  # Weights for which that allowance is meant, where some are far below 1.

    @classmethod
    def join(cls, parts: Sequence[Limits], assets: int) -> Limits:
        return cls(
            _distinct_labels(parts),
            np.vstack([np.empty((0, assets)), *(part.matrix for part in parts)]),
            np.concatenate([np.empty(0), *(part.bounds for part in parts)]),
            [limit for part in parts for limit in part.convex],
        )

    def __bool__(self) -> bool:
        return bool(self.count)

    @property
    def count(self) -> int:
        return len(self.labels) + len(self.convex)

    @property
    def distances(self) -> dict[int, Distance]:
        """Those of the convex limits that are distances, by their number."""
        return {number: limit for number, limit in enumerate(self.convex) if isinstance(limit, Distance)}

    def on_sides(self, sides: Array, *, gross: bool = False) -> Limits:
        """These limits where each asset keeps to its side, 1, -1 or 0. A distance may then be linear."""
        normal = np.where(sides < 0, -1.0, 1.0) if gross else 1.0
        parts, convex = [Limits(self.labels, self.matrix, self.bounds)], []
        for limit in self.convex:
            limit.normal = normal
            limit.leave_out(np.flatnonzero(sides == 0))
            if isinstance(limit, Distance) and (limit.centre * sides <= 0).all():
                radius = limit.radius - np.abs(limit.centre).sum()
                parts.append(Limits([limit.label], sides[None], np.array([radius])))
            else:
                convex.append(limit)
        return replace(self if len(parts) == 1 else Limits.join(parts, len(sides)), convex=convex, normal=normal)

    def total(self, exposures: Array) -> float:
        """What the exposures are divided by, for weights."""
        return float((self.normal * exposures).sum())

    def cancels(self, exposures: Array) -> bool:
        """Whether the shorts cancel the longs, which leaves the weights boundless."""
        return bool(self.total(exposures) <= CANCELLED * np.abs(exposures).sum())

    @cached_property
    def cone(self) -> Array:
        """The rows as ``cone @ exposures <= 0``.

        Where a coefficient and the bound agree but for rounding, as in ``sum(w) <= 0.7 + 0.2 + 0.1``, what is left
        would pass for a limit of its own.
        """
        cone = self.matrix - self.bounds[:, None] * self.normal
        cone[np.abs(cone) <= 1e-12 * np.abs(self.bounds)[:, None]] = 0.0
        return cone

    @cached_property
    def admissible(self) -> dict[Hashable, Array | None]:
        """Weights that were found within them, by what else those had to meet."""
        return {}

    @cached_property
    def _sizes(self) -> Array:
        return np.abs(self.matrix).max(axis=1, initial=0.0)

    def violation(self, exposures: Array, tangents: Sequence[Array] | None = None) -> float:
        """How far the weights are outside the limits, in units of weight; 0 if they meet them.

        ``tangents`` are those of the convex limits here, if they are at hand.
        """
        if not self:
            return 0.0
        tangents = [limit.tangent(exposures) for limit in self.convex] if tangents is None else tangents
        net, gross = self.total(exposures), np.abs(exposures).sum()
        excess = np.append(self.matrix @ exposures - self.bounds * net, [*(row @ exposures for row in tangents), -net])
        sizes = np.append(self._sizes, [*(np.abs(row).max() for row in tangents), 1.0])
        # Where the sides cancel the weights are boundless. The loop may still converge there, to be refused.
        net = max(net, CANCELLED * gross)
        if self.usual is not None:
            terms = np.abs(np.vstack([self.matrix, *tangents])) * np.clip(np.abs(exposures) / net, self.usual, 1.0)
            sizes[:-1] = terms.max(axis=1)
        broken = excess > net * (self.allowance * np.minimum(sizes, 1.0) + 1e-13 * sizes)
        for place in np.flatnonzero(~broken[:-1] & (excess[:-1] > net * self.allowance)).tolist():
            # A steep row has rounding to match only where it meets a weight of some size.
            row = self.cone[place] if place < len(self.bounds) else tangents[place - len(self.bounds)]
            broken[place] = excess[place] > net * self.allowance + 1e-13 * np.abs(row) @ np.abs(exposures)
        return float((excess[broken] / (net * np.maximum(sizes[broken], 1e-300))).max(initial=0.0))

    def levered(self, most: float, signs: Array | None) -> Limits:
        """These limits and a cap on the sum of the weights' sizes, which is a row if their signs are known."""
        if signs is not None:
            matrix, bounds = np.vstack([self.matrix, signs]), np.append(self.bounds, most)
            return replace(self, labels=[*self.labels, NET_LONG], matrix=matrix, bounds=bounds, patient=True)
        cap = Distance(np.zeros(self.matrix.shape[1]), most)
        cap.label = NET_LONG
        return replace(self, convex=[*self.convex, cap], patient=True)

    def eased(self, times: float = 1.0) -> Limits:
        """The rows widened by their rounding, which may be all that keeps them from meeting in a point."""
        return replace(self, bounds=self.bounds + times * (1e-14 * self._sizes + 1e-12 * np.minimum(self._sizes, 1.0)))

    def settled(self, weights: Array) -> Array:
        """The weights, with their last digits moved to within each cap on tracking error that only those exceed.

        Beside a huge asset a tangent is too steep to show such an excess. The difference from the benchmark does.
        """
        caps = [
            (capped, middle)
            for each in self.convex
            if (capped := each.capped()) and (middle := each.middle()) is not None
        ]
        for _ in range(3):
            before = weights
            for (oracle, cap), middle in caps:
                evaluation = oracle.evaluate(weights - middle)
                terms, excess = evaluation.cut.marginal * weights, evaluation.risk - cap
                # The benchmark counts times the total, which on a levered book is 1 only to the rounding of its gross.
                excess += min(EPSILON * (np.abs(weights).sum() - 1) * abs(evaluation.cut.marginal @ middle), 0.1 * cap)
                if 2 * FEASIBLE * max(cap, 1.0) < excess < 1e-12 * np.abs(terms).sum():
                    excess += 4e-16 * np.abs(terms).max()
                    whole = self.normal * weights  # The step leaves their total as it is.
                    terms = terms - whole * (terms @ whole) / (whole @ whole)
                    weights = weights - weights * terms * (excess / (terms @ terms) if terms.any() else 0.0)
            if weights is before:
                break
        return weights

    def doubts(self, weights: Array) -> tuple[str, ...]:
        return tuple(note for limit in self.convex if (note := limit.doubt(weights)))

    def mirrored(self, signs: Array) -> Limits:
        """The limits on gross weights as limits on their sizes ``signs * weights``, which sum to 1."""
        convex: list[ConvexLimit] = []
        for limit in self.convex:
            limit.normal = signs
            distance = isinstance(limit, Distance) and Distance(limit.centre * signs, limit.radius)
            convex.append(distance or _Mirrored(limit, signs))
            convex[-1].label = limit.label
        return Limits(self.labels, self.matrix * signs, self.bounds, convex)


class _Mirrored(ConvexLimit):
    def __init__(self, limit: ConvexLimit, signs: Array) -> None:
        self.limit, self.signs = limit, signs

    def tangent(self, exposures: Array) -> Array:
        return self.signs * self.limit.tangent(self.signs * exposures)

    def hessian(self, exposures: Array) -> Array | None:
        hessian = self.limit.hessian(self.signs * exposures)
        return None if hessian is None else hessian * np.outer(self.signs, self.signs)

    def middle(self) -> Array | None:
        middle = self.limit.middle()
        return None if middle is None else self.signs * middle

    def scales(self) -> Array | None:
        return self.limit.scales()


def _distinct_labels(parts: Sequence[Limits]) -> list[str]:
    """Shortened labels can coincide, so different rows of different parts are numbered from the second on."""
    seen: dict[str, list[Array]] = {}
    labels = []
    for part in parts:
        own: dict[str, str] = {}
        for label, row in zip(part.labels, part.matrix, strict=True):
            if label not in own:
                rows = seen.setdefault(label, [])
                number = next((i for i, other in enumerate(rows) if np.array_equal(row, other)), len(rows))
                if number == len(rows):
                    rows.append(row)
                own[label] = f"{label} ({number + 1})" if number else label
            labels.append(own[label])
    return labels


class Constraint(PickledByName, ABC):
    """A constraint on the final weights, as a user states it."""

    @abstractmethod
    def _limits(self, market: Market) -> Limits:
        """The constraint for the assets of this market."""


def limits_of(constraints: Sequence[Constraint], market: Market) -> Limits:
    """All these constraints, for the assets of this market."""
    return Limits.join([constraint._limits(market) for constraint in constraints], len(market.names))


class LimitsUnmet(Exception):
    """The engine found no room inside the limits. ``solve`` turns this into an ``InfeasibleError``."""


class NotProportional(Exception):
    """Under the limits with these ``labels``, Richard and Roncalli's positions sum to too much, or to too little."""

    def __init__(self, labels: Sequence[str], *, too_much: bool) -> None:
        self.labels, self.too_much = labels, too_much


class NoExposure(LimitsUnmet):
    """Whatever the limits, no portfolio on these sides has all its forms positive. ``forms`` are those to blame."""

    def __init__(self, forms: Sequence[int]) -> None:
        self.forms = forms
