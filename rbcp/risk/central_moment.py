"""Absolute central moments."""

from dataclasses import dataclass

import numpy as np

from rbcp.risk.densities import Piece
from rbcp.risk.deviations import excess_weights
from rbcp.risk.dual_sets import Ball, Box, Part
from rbcp.risk.measure import RiskMeasure, check_order
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class CentralMoment(RiskMeasure):
    """``E[|loss - mean loss| ** order] ** (1 / order)``. The root keeps it homogeneous, and changes no weights.

    >>> round(CentralMoment(4).risk([0.0, 0.0, 0.0, 4.0]) ** 4, 9)  # (1 + 1 + 1 + 81) / 4
    21.0
    """

    order: float = 4.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_order(self.order))

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        centred = losses - probabilities @ losses
        weights = np.copysign(excess_weights(np.abs(centred), probabilities, self.order), centred)
        weights -= weights.sum() * probabilities
        return weights

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        if self.order == 1:
            return [Part(Box(probabilities), 2.0, centred=True)]
        return [Part(Ball(probabilities, self.order, two_sided=True), centred=True)]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece.norm(self.order, centred=True, sizes=True)]
