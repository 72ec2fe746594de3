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
    """The most by which weights that sum to 1 exceed any of these limits: some rows, or one convex limit."""

    def __init__(self, limits: Limits) -> None:
        self.rows = limits.matrix - limits.bounds[:, None]
        self.limit = limits.convex[0] if limits.convex else None

    def evaluate(self, exposures: Array) -> Evaluation:
        slope = self.rows[(self.rows @ exposures).argmax()] if self.limit is None else self.limit.tangent(exposures)
        return Evaluation(exposures, float(slope @ exposures), Cut(slope))

    def covariance(self) -> Array:
        return np.eye(self.rows.shape[1])

    def hessian(self, evaluation: Evaluation) -> Array | None:
        return np.zeros((self.rows.shape[1],) * 2) if self.limit is None else self.limit.hessian(evaluation.exposures)
