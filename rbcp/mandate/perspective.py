"""From a convex function of the weights to the homogeneous limit on exposures that the engine reads."""

from abc import abstractmethod

import numpy as np

from rbcp.engine.limits import CANCELLED, ConvexLimit
from rbcp.support.arrays import Array

# Weights may be this many times the capital before a milder tangent is tried in place of theirs.
_LEVERAGES = (10.0, 100.0, 1000.0)


class Perspective(ConvexLimit):
    """``total(u) * excess(u / total(u)) <= 0``, for an ``excess`` that a subclass gives on weights."""

    @abstractmethod
    def linearise(self, weights: Array) -> tuple[Array, float]:
        """``gradient`` and ``constant`` with ``gradient @ w + constant <= excess(w)``, equal at ``weights``."""

    def curvature(self, weights: Array) -> Array | None:
        """The Hessian of the excess where it was last linearised, if it is at hand."""
        return None

    _weights: Array | None = None  # Those of the latest tangent, if it was made there.

    def tangent(self, exposures: Array) -> Array:
        # A tangent from any point is valid, but one from huge weights has lost its digits. So where the sides nearly
        # cancel, the exposures are divided by more than their total, as long as that still cuts them off.
        net, gross = self.total(exposures), float(np.abs(exposures).sum())
        for leverage in (*_LEVERAGES, 1 / CANCELLED):
            weights = exposures / max(net, gross / leverage)
            gradient, constant = self.linearise(weights)
            slope = self.slope(gradient, -constant)
            self._weights = weights if net * leverage >= gross else None
            if self._weights is not None or slope @ exposures > 1e-3 * np.abs(slope) @ np.abs(exposures):
                break
        return slope

    def hessian(self, exposures: Array) -> Array | None:
        if self._weights is None or (inner := self.curvature(self._weights)) is None:
            return None
        return through_weights(inner, self._weights, self.normal) / self.total(exposures)


def through_weights(hessian: Array, weights: Array, normal: Array | float) -> Array:
    """``J' hessian J`` for ``J = I - weights normal'``, which takes a portfolio's own total of these weights off it."""
    normal, pull = normal * np.ones(len(weights)), hessian @ weights
    cross = np.outer(pull - (weights @ pull) / 2 * normal, normal)
    return hessian - cross - cross.T
