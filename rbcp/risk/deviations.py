"""Measures of spread, which a constant added to every loss leaves unchanged."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rbcp.errors import InputError
from rbcp.risk.densities import Densities, Piece
from rbcp.risk.distortion import FromBothEnds
from rbcp.risk.dual_sets import Ball, Box, Part
from rbcp.risk.measure import RiskMeasure, check_order
from rbcp.support.arrays import Array


def excess_weights(losses: Array, probabilities: Array, order: float) -> Array:
    """A subgradient of ``E[max(loss, 0) ** order] ** (1 / order)``."""
    if order == 1:
        return probabilities * (losses > 0)
    excess = np.maximum(losses, 0.0)
    excess *= probabilities > 0
    largest = excess.max()
    if not largest:
        return excess
    excess /= largest  # No power can overflow now.
    weights = excess ** (order - 1) * probabilities
    weights /= (weights @ excess) ** (1 - 1 / order)
    return weights


def deviation_weights(losses: Array, probabilities: Array, order: float) -> Array:
    """``excess_weights`` for the excess over the mean loss."""
    weights = excess_weights(losses - probabilities @ losses, probabilities, order)
    weights -= weights.sum() * probabilities
    return weights


@dataclass(frozen=True)
class MeanAbsoluteDeviation(RiskMeasure):
    """``E|loss - mean loss|``.

    >>> MeanAbsoluteDeviation().risk([2.0, 8.0, -1.0, 5.0])
    3.0
    """

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        # The deviations above the mean balance those below it.
        return 2 * deviation_weights(losses, probabilities, 1)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(Box(probabilities), 2.0, centred=True)]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(Densities(2.0), centred=True)]


@dataclass(frozen=True)
class SemiDeviation(RiskMeasure):
    """``sqrt(E[max(loss - mean loss, 0) ** 2])``, without a correction for the size of the sample.

    >>> SemiDeviation().risk([0.0, 0.0, 0.0, 8.0])
    3.0
    """

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        return deviation_weights(losses, probabilities, 2)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        return [Part(Ball(probabilities, 2.0), centred=True)]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece.norm(2.0, centred=True)]


@dataclass(frozen=True)
class LowerPartialMoment(RiskMeasure):
    """``E[max(target - return, 0) ** order] ** (1 / order)``; the target is the mean return, or zero.

    The root keeps it homogeneous. For any other target, take it off the returns and use ``"zero"``.

    >>> LowerPartialMoment().risk([2.0, 8.0, -1.0, 5.0])
    1.5
    >>> LowerPartialMoment(target="zero").risk([2.0, 8.0, -1.0, 5.0])
    3.75
    """

    order: float = 1.0
    target: Literal["mean", "zero"] = "mean"

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_order(self.order))
        if self.target not in ("mean", "zero"):
            raise InputError(
                f"The target must be 'mean' or 'zero', not {self.target!r}. "
                "For another target, take it off the returns and use 'zero'."
            )

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        weights = deviation_weights if self.target == "mean" else excess_weights
        return weights(losses, probabilities, self.order)

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        dual_set = Box(probabilities) if self.order == 1 else Ball(probabilities, self.order)
        return [Part(dual_set, centred=self.target == "mean")]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece.norm(self.order, centred=self.target == "mean")]


@dataclass(frozen=True)
class GiniMeanDifference(FromBothEnds):
    """``E|loss - other loss|`` for two independent draws. It takes one sort, not all pairs.

    >>> GiniMeanDifference().risk([0.0, 8.0])
    4.0
    """

    def _distort(self, cumulated: Array) -> Array:
        return 2 * cumulated * (1 - cumulated)

    def _distort_gains(self, cumulated: Array) -> Array:
        return -self._distort(cumulated)
