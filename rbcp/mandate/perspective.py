"""From a convex function of the weights to the homogeneous limit on exposures that the engine reads."""

from abc import abstractmethod

import numpy as np

from rbcp.engine.limits import ConvexLimit
from rbcp.support.arrays import Array

# Exposures whose sum is below this fraction of their gross size have no weights worth the name.
_LEAST_NET = 1e-6


class Perspective(ConvexLimit):
    """``sum(u) * excess(u / sum(u)) <= 0``, for an ``excess`` that a subclass gives on weights."""

    @abstractmethod
    def linearise(self, weights: Array) -> tuple[Array, float]:
        """``gradient`` and ``constant`` with ``gradient @ w + constant <= excess(w)``, equal at ``weights``."""

    def curvature(self, weights: Array) -> Array | None:
        """The Hessian of the excess where it was last linearised, if it is at hand."""
        return None

    def tangent(self, exposures: Array) -> Array:
        net = exposures.sum()
        if net <= 0:
            return np.full(len(exposures), -1.0)  # Any weights that meet the limit come from a positive sum.
        gradient, constant = self.linearise(exposures / net)
        return gradient + constant

    def hessian(self, exposures: Array) -> Array | None:
        net = exposures.sum()
        if net <= _LEAST_NET * np.abs(exposures).sum() or (inner := self.curvature(exposures / net)) is None:
            return None
        # J' H J / net, with J = I - w 1' the Jacobian of the weights.
        weights = exposures / net
        pull = inner @ weights
        return (inner - pull[:, None] - pull + weights @ pull) / net
