"""Dual sets as inequalities, for the interior-point method. A density is a weight over its probability."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbcp.support.arrays import Array

# Of a density: the value of a convex function at each scenario, and its first and second derivatives.
Divergence = Callable[[Array], tuple[Array, Array, Array]]


class Densities(NamedTuple):
    """Those from 0 to ``cap`` with ``mean(divergence(density)) <= 1`` for each divergence; of mean 1 if ``whole``.

    The constant density ``inside`` is a member, and is strictly within each divergence that is not linear. The mean of
    the ``penalty`` is taken off the risk, times ``bandwidth`` volatilities if that is not 0.
    """

    cap: float = np.inf
    divergences: tuple[Divergence, ...] = ()
    inside: float = 0.0
    whole: bool = False
    penalty: Divergence | None = None
    bandwidth: float = 0.0

    def member(self, density: Array, chances: Array) -> Array:
        """A member that is near a density which nearly is one."""
        density = np.clip(density, 1e-300, self.cap)
        if self.whole and (missing := 1 - chances @ density):
            # Scenarios strictly between their bounds are at the threshold, where moving weight costs nothing.
            free = density * (1 - density / self.cap)
            if abs(missing) >= chances @ free:
                free = self.cap - density if missing > 0 and self.cap < np.inf else density
            density = density + free * (missing / (chances @ free))
        for divergence in self.divergences:
            if (value := chances @ divergence(density)[0]) > 1:
                anchor = 0.0 if divergence is mass else self.inside
                floor = chances @ divergence(np.full(len(density), anchor or 1e-300))[0]
                density = anchor + (density - anchor) * ((1 - floor) / (value - floor))
        return density


class Ratio(NamedTuple):
    """Densities of mean 1 whose largest value is at most ``ratio`` times their least. At 1, the risk is the mean."""

    ratio: float


class Piece(NamedTuple):
    """``factor`` times the largest mean of a density times the losses; of the gains, if it is negative.

    The losses are less their mean if ``centred``. Their ``sizes`` or their ``drawdowns`` may take their place.
    """

    densities: Densities | Ratio
    factor: float = 1.0
    centred: bool = False
    sizes: bool = False
    drawdowns: bool = False

    @classmethod
    def norm(cls, order: float, *, centred: bool, sizes: bool = False) -> "Piece":
        """``E[max(loss, 0) ** order] ** (1 / order)``."""
        densities = Densities(1.0) if order == 1 else Densities(divergences=(power(order),))
        return cls(densities, centred=centred, sizes=sizes)


def ball(divergence: Divergence) -> Densities:
    """Those of mean 1 within a divergence."""
    return Densities(divergences=(divergence,), inside=1.0, whole=True)


def mass(density: Array) -> tuple[Array, Array, Array]:
    """Weights that sum to at most 1. It comes first among the divergences."""
    return density, np.ones(len(density)), np.zeros(len(density))


def power(order: float, tail: float = 1.0) -> Divergence:
    """The terms of the norm that is dual to one of this order, in units of ``1 / tail``."""
    dual = order / (order - 1)

    def terms(density: Array) -> tuple[Array, Array, Array]:
        slopes = dual * tail * (tail * density) ** (dual - 1)
        return slopes * density / dual, slopes, (dual - 1) * slopes / density

    return terms


def entropy(radius: float, density: Array) -> tuple[Array, Array, Array]:
    """Kullback and Leibler's, in units of the radius. It is least at 1, so a lack of mass never helps."""
    logarithm = np.log(density)
    return (density * logarithm - (density - 1)) / radius, logarithm / radius, 1 / (radius * density)
