"""Objectives other than a measure of risk, in the form of an oracle."""

import numpy as np

from rbcp.engine.limits import Limits
from rbcp.engine.oracles.base import Cut, Evaluation, Oracle
from rbcp.support.arrays import Array


class Quadratic(Oracle):
    """``weights @ matrix @ weights + row @ weights``."""

    homogeneous = False

    def __init__(self, matrix: Array, row: Array) -> None:
        self.matrix, self.row = matrix, row

    def evaluate(self, exposures: Array) -> Evaluation:
        pull = self.matrix @ exposures
        square = float(exposures @ pull)
        return Evaluation(exposures, square + float(self.row @ exposures), Cut(2 * pull + self.row, -square))

    def covariance(self) -> Array:
        return self.matrix

    def hessian(self, evaluation: Evaluation) -> Array:
        return 2 * self.matrix


class Excess(Oracle):
    """The most by which weights that sum to 1 exceed any of these limits: some rows, or some convex limits.

    Convex limits count in their own units, or relative to the size of their terms ``at`` a given point.
    """

    def __init__(self, limits: Limits, at: Array | None = None) -> None:
        self.rows, self.convex, self._worst = limits.cone, limits.convex, 0
        # Those behind it, if it is the excess of distances alone and in their own units.
        self.distances = list(limits.convex) if at is None and len(limits.distances) == len(limits.convex) else []
        self._sizes = [
            1.0 if at is None else float(np.abs(limit.tangent(at) * at).sum()) or 1.0 for limit in self.convex
        ]

    def evaluate(self, exposures: Array) -> Evaluation:
        slopes = self.rows
        if self.convex:
            slopes = np.array(
                [limit.tangent(exposures) / size for limit, size in zip(self.convex, self._sizes, strict=True)]
            )
        self._worst = int((slopes @ exposures).argmax())
        return Evaluation(exposures, float(slopes[self._worst] @ exposures), Cut(slopes[self._worst]))

    def covariance(self) -> Array:
        return np.eye(self.rows.shape[1])

    def hessian(self, evaluation: Evaluation) -> Array | None:
        if not self.convex:
            return np.zeros((self.rows.shape[1],) * 2)
        hessian = self.convex[self._worst].hessian(evaluation.exposures)
        return None if hessian is None else hessian / self._sizes[self._worst]
