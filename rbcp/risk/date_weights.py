"""The sets of weights on dates over which a measure of drawdowns is the largest weighted sum of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbcp.support.arrays import Array

# Of a density: the value of a convex function at each date, and its first and second derivatives.
Divergence = Callable[[Array], tuple[Array, Array, Array]]


class DateWeights(NamedTuple):
    """Densities from 0 to ``cap`` with ``mean(divergence(density)) <= 1`` for each of the divergences.

    The constant density ``inside`` is a member, and is strictly within each divergence that is not linear.
    """

    cap: float = np.inf
    divergences: tuple[Divergence, ...] = ()
    inside: float = 0.0

    def member(self, density: Array) -> Array:
        """A member that is near a density which nearly is one."""
        density = np.clip(density, 1e-300, self.cap)
        for divergence in self.divergences:
            if (value := divergence(density)[0].mean()) > 1:
                anchor = 0.0 if divergence is mass else self.inside
                floor = divergence(np.array([anchor]))[0][0]
                density = anchor + (density - anchor) * ((1 - floor) / (value - floor))
        return density


def mass(density: Array) -> tuple[Array, Array, Array]:
    """Weights that sum to at most 1. It comes first among the divergences."""
    return density, np.ones(len(density)), np.zeros(len(density))


def square(density: Array) -> tuple[Array, Array, Array]:
    return density**2, 2 * density, np.full(len(density), 2.0)


def entropy(radius: float, density: Array) -> tuple[Array, Array, Array]:
    """Kullback and Leibler's, in units of the radius. It is least at 1, so a lack of mass never helps."""
    logarithm = np.log(density)
    return (density * (logarithm - 1) + 1) / radius, logarithm / radius, 1 / (radius * density)
