"""The expectile."""

from dataclasses import dataclass

import numpy as np

from rbcp.errors import InputError
from rbcp.risk.densities import Piece, Ratio
from rbcp.risk.dual_sets import BoundedRatio, Core, Part, undistorted
from rbcp.risk.measure import RiskMeasure, check_number
from rbcp.support.arrays import Array


@dataclass(frozen=True)
class Expectile(RiskMeasure):
    """The ``e`` at which ``level * E[max(loss - e, 0)] = (1 - level) * E[max(e - loss, 0)]``.

    It is convex for a level from 0.5, where it is the mean loss.

    >>> Expectile(0.75).risk([0.0, 8.0])
    6.0
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        level = check_number(self.level, "The level")
        if not 0.5 <= level < 1:
            raise InputError(f"The level is {level:g}, but an expectile needs one from 0.5 up to 1, such as 0.95.")
        object.__setattr__(self, "level", level)

    def reweight(self, losses: Array, probabilities: Array) -> Array:
        # Each reweighted mean is a lower bound and Newton's next point, so it rises and ends after a few steps.
        weights, expectile = np.array(probabilities), probabilities @ losses
        while True:
            tilted = np.where(losses > expectile, self.level, 1 - self.level)
            tilted *= probabilities
            tilted /= tilted.sum()
            mean = tilted @ losses
            if not mean > expectile:
                return weights
            weights, expectile = tilted, mean

    def _dual_sets(self, probabilities: Array) -> list[Part] | None:
        if self.level == 0.5:
            return [Part(Core(probabilities, undistorted))]
        return [Part(BoundedRatio(probabilities, self.level / (1 - self.level)))]

    def _pieces(self, probabilities: Array) -> list[Piece] | None:
        return [Piece(Ratio(self.level / (1 - self.level)))]
